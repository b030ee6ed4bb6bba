// A board's GPIO pins and its queue of timed writes, and the antenna switch that the pins drive.
#pragma once

#include "ring.hpp"

// The timed writes that an X310 or N310 holds.
constexpr int kMaxCommands = 85;
// A switch has up to 32 ports.
constexpr int kMaxSwitchBits = 5;

// It lives in the air file. Times are the board's count.
struct Gpio {
    struct Command {
        Tick at;
        unsigned levels;
    };

    Command commands[kMaxCommands];
    int commandCount;
    unsigned levels;
    // The history is recorded only from the first write on, which keeps the file sparse.
    bool isUsed;
    Tick recordedUntil;
    unsigned history[kRingSamples];

    void push(Command command) {
        commands[commandCount++] = command;
        isUsed = true;
    }

    Tick lastCommandAt() const { return commands[commandCount - 1].at; }

    // Runs the writes that are due, in order, and records the levels up to `now`.
    void advanceTo(Tick now) {
        while (isUsed && recordedUntil < now) {
            while (commandCount > 0 && commands[0].at <= recordedUntil) {
                levels = commands[0].levels;
                std::copy(commands + 1, commands + commandCount, commands);
                commandCount--;
            }
            const Tick end = commandCount > 0 ? std::min(now, commands[0].at) : now;
            fillRing(history, recordedUntil, end, levels);
            recordedUntil = end;
        }
        recordedUntil = now;
    }
};

// The switches or mirrors behind a board's transmit channels.
struct AntennaSwitch {
    bool isPresent = false;
    // The pins that each channel has. With 0, the first channel has them all and the others are not connected.
    int bitsPerChannel = 0;
    // Whether all channels reach the same ports.
    bool isShared = false;
    // A sample goes where the pins pointed this many samples before its own time.
    Tick delaySamples = 0;

    bool connects(int channel) const { return !isPresent || bitsPerChannel > 0 || channel == 0; }

    // The port that a channel reaches, counted from the board's first.
    int port(int channel, unsigned levels) const {
        const int bits = bitsPerChannel > 0 ? bitsPerChannel : kMaxSwitchBits;
        const int ports = 1 << bits;
        const int firstPin = channel * bits;
        const int chosen = firstPin < 32 ? static_cast<int>(levels >> firstPin & (ports - 1)) : 0;
        return isShared ? chosen : channel * ports + chosen;
    }
};
