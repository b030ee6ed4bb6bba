// The sample path of a bladeRF 2.0's FPGA, version 0.15.3: a counter, and a queue of messages in each direction.
#pragma once

#include <cstring>
#include <deque>
#include <utility>

#include "../air.hpp"

enum Direction { kRx, kTx };

// The unit that crosses the bus. Each word is one sample of one channel. With timestamps, the first four are a header.
struct Message {
    static constexpr int kWords = 512, kHeaderWords = 4, kTimeAt = 1, kFlagsAt = 3;
    uint32_t words[kWords];

    uint64_t time() const { return uint64_t{words[kTimeAt + 1]} << 32 | words[kTimeAt]; }
    void setTime(uint64_t time) { std::memcpy(words + kTimeAt, &time, sizeof time); }
};

// The state of the transceiver chip, which holds for many samples. A gain turns the converter's units into the air's.
struct FrontEnd {
    bool isEnabled[2][kChannels] = {};
    float gain[2][kChannels] = {};
};

class Fpga {
public:
    static constexpr float kFullScale = 2048;

    bool isOn(Direction direction) const { return isOn_[direction]; }
    bool isStreaming() const { return isOn_[kRx] || isOn_[kTx]; }
    uint64_t time() const { return time_; }

    // The USB controller resets the FPGA, and so the counter, when it turns the first direction on.
    void turn(Direction direction, bool on) {
        if (!isStreaming()) time_ = 0;
        isOn_[direction] = on;
        queues_[direction].clear();
        positions_[direction] = 0;
    }

    // Without timestamps the counter is held at 0.
    void setTimestamps(bool on) {
        hasTimestamps_ = on;
        if (!on) time_ = 0;
    }

    // Takes a message from the host, if there is room. A late one is dropped, and flagged in the next received header.
    bool takeMessage(const uint8_t *bytes) {
        if (queues_[kTx].size() >= kQueueMessages) return false;
        Message message;
        std::memcpy(&message, bytes, sizeof message);
        const bool isLate = hasTimestamps_ && message.time() != kAtOnce && message.time() <= time_ + kNoticeSamples;
        if (hasTimestamps_ && message.time() == kAtOnce && !std::exchange(hasSentAtOnce_, true)) logValue("sent_at_once", 1);
        if (isLate) hasDropped_ = true;
        else queues_[kTx].push_back(message);
        return true;
    }

    // Gives a message to the host, if there is one.
    bool giveMessage(uint8_t *bytes) {
        if (queues_[kRx].empty()) return false;
        Message &message = queues_[kRx].front();
        if (hasTimestamps_) message.words[Message::kFlagsAt] = std::exchange(hasDropped_, false) ? kDroppedFlags : kHealthyFlags;
        std::memcpy(bytes, &message, sizeof message);
        queues_[kRx].pop_front();
        return true;
    }

    // Returns what leaves the antennas in this sample period. An empty queue gives silence, and no report.
    Emission transmit(const FrontEnd &frontEnd) {
        Emission emission{};
        if (!isOn_[kTx] || queues_[kTx].empty()) return emission;
        const Message &message = queues_[kTx].front();
        int &position = positions_[kTx];
        if (position == 0 && hasTimestamps_) {
            if (message.time() > time_) return emission;
            position = Message::kHeaderWords;
        }
        for (int channel = 0; channel < kChannels && position < Message::kWords; channel++) {
            if (!frontEnd.isEnabled[kTx][channel]) continue;
            const uint32_t word = message.words[position++];
            emission[channel] = Sample(lowTwelveBits(word), lowTwelveBits(word >> 16)) * frontEnd.gain[kTx][channel];
        }
        if (position >= Message::kWords) {
            queues_[kTx].pop_front();
            position = 0;
        }
        return emission;
    }

    // Receives one sample on each channel, and ends the sample period. A full queue loses samples, with no report.
    void receive(const FrontEnd &frontEnd, const Emission &emission, Air &air) {
        const uint64_t time = time_;
        if (hasTimestamps_) time_++;
        int &position = positions_[kRx];
        if (!isOn_[kRx] || (position == 0 && queues_[kRx].size() >= kQueueMessages)) return;
        if (position == 0 && hasTimestamps_) {
            filling_.setTime(time);
            position = Message::kHeaderWords;
        }
        for (int channel = 0; channel < kChannels && position < Message::kWords; channel++) {
            if (!frontEnd.isEnabled[kRx][channel]) continue;
            const Sample sample = air.arriving(channel, emission, air.path()) * frontEnd.gain[kRx][channel] + air.unitNoise() * kConverterNoise;
            filling_.words[position++] = convert(sample.real(), kFullScale) | convert(sample.imag(), kFullScale) << 16;
        }
        if (position >= Message::kWords) {
            queues_[kRx].push_back(filling_);
            position = 0;
        }
    }

private:
    // The depth of the queues and the converter's own noise are estimates.
    static constexpr size_t kQueueMessages = 48;
    static constexpr float kConverterNoise = 0.7f;
    static constexpr uint64_t kAtOnce = 0, kNoticeSamples = 32;
    // The lowest bit is the flag, and the next is its complement.
    static constexpr uint32_t kHealthyFlags = 0xfffc0002, kDroppedFlags = 0xfffc0001;

    // The converter ignores the higher bits, so a value beyond full scale wraps round.
    static float lowTwelveBits(uint32_t word) { return static_cast<float>(static_cast<int32_t>(word << 20) >> 20); }

    std::deque<Message> queues_[2];
    // The next word of the message that is being sent or filled.
    int positions_[2] = {};
    Message filling_{};
    uint64_t time_ = 0;
    bool isOn_[2] = {}, hasTimestamps_ = false, hasDropped_ = false, hasSentAtOnce_ = false;
};
