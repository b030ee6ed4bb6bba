// The two sample streams of one of the FPGA's radios.
#pragma once

#include <deque>
#include <utility>

#include "../air.hpp"
#include "packet.hpp"

using Packets = std::deque<Packet>;

constexpr float kFullScale = 32768;

// The sample period that is now beginning.
struct Instant {
    Tick start;
    Tick ticks;

    bool isBefore(Tick time) const { return start < time; }
    bool isPast(Tick time) const { return time + ticks <= start; }
};

class Transmitter {
public:
    // The packets that wait in the FPGA. The depth is an estimate.
    bool hasRoom() const { return queue_.size() < 4; }
    void take(Packet packet) { queue_.push_back(std::move(packet)); }
    void resetSequence() { sequence_ = 0; }
    bool isSending() const { return isSending_; }

    // Returns the next sample, against full scale. Faults and the ends of bursts go to `reports`.
    Sample next(Instant now, Packets &reports) {
        if (isSending_ && queue_.empty()) {
            report(kUnderflow, now, reports);
            dropsNextPacket_ = true;
        }
        if (position_ == 0 && !startPacket(now, reports)) return {};
        const Packet &packet = queue_.front();
        const uint32_t word = packet.words[position_++];
        if (position_ >= packet.words.size()) {
            if (packet.endsBurst()) report(kBurstEnded, now, reports);
            dropPacket();
        }
        return Sample(static_cast<int16_t>(word >> 16), static_cast<int16_t>(word)) / kFullScale;
    }

private:
    enum Event : uint64_t { kBurstEnded = 1, kUnderflow = 2, kSequenceError = 4, kLate = 8, kSequenceErrorInBurst = 32 };

    // Drops packets until one can be sent, and returns whether it is due. Only a burst's first packet is timed.
    bool startPacket(Instant now, Packets &reports) {
        for (; !queue_.empty(); dropPacket()) {
            const Packet &packet = queue_.front();
            const bool isTimed = !isSending_ && packet.isTimed();
            streamId_ = packet.streamId();
            if (std::exchange(dropsNextPacket_, false)) continue;
            if (isTimed && now.isBefore(packet.time())) return false;
            if (isTimed && now.isPast(packet.time())) {
                report(kLate, now, reports);
            } else if (packet.sequence() != sequence_) {
                report(isSending_ ? kSequenceErrorInBurst : kSequenceError, now, reports);
            } else {
                position_ = packet.bodyStart();
                isSending_ = position_ < packet.words.size();
                if (isSending_) return true;
            }
        }
        return false;
    }

    void dropPacket() {
        sequence_ = (queue_.front().sequence() + 1) & Packet::kSequenceMask;
        queue_.pop_front();
        position_ = 0;
    }

    // Every event ends the burst.
    void report(Event event, Instant now, Packets &reports) {
        reports.push_back(Packet::context(0, Packet::reversed(streamId_), now.start, event << 32));
        isSending_ = false;
    }

    Packets queue_;
    // The next word of the first packet, or 0 if that packet has not been started.
    size_t position_ = 0;
    uint32_t sequence_ = 0, streamId_ = 0;
    bool isSending_ = false, dropsNextPacket_ = false;
};

class Receiver {
public:
    void command(uint32_t flags, Tick time) { commands_.push_back({flags, time}); }
    void setPacketSamples(uint32_t samples) { packetSamples_ = samples; }
    void setStreamId(uint32_t streamId) {
        streamId_ = streamId;
        sequence_ = 0;
    }
    bool isReceiving() const { return isReceiving_; }

    // Starts or stops the stream if a command is due.
    void obey(Instant now, Packets &output) {
        if (commands_.empty()) return;
        const Command command = commands_.front();
        const bool isTimed = !isReceiving_ && !(command.flags & kAtOnce);
        if (command.flags & kStop) {
            flush(Packet::kEndOfBurst, output);
            isReceiving_ = false;
        } else if (isTimed && now.isBefore(command.time)) {
            return;
        } else if (isTimed && now.isPast(command.time)) {
            fail(kLateCommand, now, output);
        } else {
            isReceiving_ = true;
        }
        commands_.pop_front();
    }

    // Takes a sample in the converter's units. An overflow stops the stream, and libuhd then starts it again.
    void take(Sample sample, Instant now, Packets &output) {
        if (packet_.words.empty()) {
            if (output.size() >= kOutputPackets) return fail(kOverflow, now, output);
            packet_ = Packet::startingAt(streamId_, now.start);
        }
        packet_.words.push_back(convert(sample.real(), kFullScale) << 16 | convert(sample.imag(), kFullScale));
        if (packet_.words.size() >= Packet::kTimedHeaderWords + packetSamples_) flush(0, output);
    }

private:
    enum Error : uint64_t { kLateCommand = 2, kOverflow = 8 };
    static constexpr uint32_t kAtOnce = 1u << 31, kStop = 1u << 28;
    // The packets of both radios that can wait for the host. It is an estimate.
    static constexpr size_t kOutputPackets = 8;

    struct Command {
        uint32_t flags;
        Tick time;
    };

    void flush(uint32_t flags, Packets &output) {
        if (packet_.words.empty()) return;
        packet_.seal(flags, sequence_++);
        output.push_back(std::exchange(packet_, {}));
    }

    void fail(Error error, Instant now, Packets &output) {
        output.push_back(Packet::context(sequence_, streamId_, now.start, error << 32));
        isReceiving_ = false;
    }

    std::deque<Command> commands_;
    Packet packet_;
    uint32_t packetSamples_ = 0, streamId_ = 0, sequence_ = 0;
    bool isReceiving_ = false;
};
