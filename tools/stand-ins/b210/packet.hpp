// The packets that pass between libuhd and a B210's FPGA: a header word, a stream ID, perhaps a time, and a body.
#pragma once

#include <cstdint>
#include <vector>

using Tick = uint64_t;

inline uint64_t joinWords(uint32_t high, uint32_t low) { return uint64_t{high} << 32 | low; }

struct Packet {
    // The flags of the header word. A context packet is a command, a reply or a report, and holds no samples.
    static constexpr uint32_t kContext = 1u << 31, kTimed = 1u << 29, kEndOfBurst = 1u << 28;
    static constexpr uint32_t kSequenceMask = 0xfff, kLengthMask = 0xffff;
    static constexpr size_t kUntimedHeaderWords = 2, kTimedHeaderWords = 4;

    std::vector<uint32_t> words;

    static Packet startingAt(uint32_t streamId, Tick time) {
        return {{0, streamId, static_cast<uint32_t>(time >> 32), static_cast<uint32_t>(time)}};
    }

    static Packet context(uint32_t sequence, uint32_t streamId, Tick time, uint64_t body) {
        Packet packet = startingAt(streamId, time);
        packet.words.push_back(static_cast<uint32_t>(body >> 32));
        packet.words.push_back(static_cast<uint32_t>(body));
        packet.seal(kContext, sequence);
        return packet;
    }

    static Packet fromHost(const uint32_t *words) { return {{words, words + (words[0] & kLengthMask) / sizeof *words}}; }

    // Writes the header word of a timed packet whose body is complete.
    void seal(uint32_t flags, uint32_t sequence) { words[0] = flags | kTimed | (sequence & kSequenceMask) << 16 | bytes(); }

    uint32_t bytes() const { return static_cast<uint32_t>(words.size() * sizeof words[0]); }
    bool isTimed() const { return words[0] & kTimed; }
    bool endsBurst() const { return words[0] & kEndOfBurst; }
    uint32_t sequence() const { return words[0] >> 16 & kSequenceMask; }
    uint32_t streamId() const { return words[1]; }
    Tick time() const { return joinWords(words[2], words[3]); }
    size_t bodyStart() const { return isTimed() ? kTimedHeaderWords : kUntimedHeaderWords; }

    // A command writes one register, and its reply carries the value that the readback register selects.
    uint8_t address() const { return static_cast<uint8_t>(words[bodyStart()]); }
    uint32_t value() const { return words[bodyStart() + 1]; }
    Packet reply(Tick now, uint64_t readback) const { return context(sequence(), reversed(streamId()), now, readback); }

    // A stream ID holds a source and a destination, which change places in an answer.
    static uint32_t reversed(uint32_t streamId) { return streamId << 16 | streamId >> 16; }
};
