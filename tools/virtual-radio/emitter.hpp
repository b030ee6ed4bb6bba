// One transmitting board's part of the air file: what it sent, and what a receiver needs to know of it.
#pragma once

#include <sys/types.h>

#include "gpio.hpp"

// The channels of one board, in each direction.
constexpr int kMaxChannels = 16;

// The gain and the delay of one transmit or receive chain.
struct Chain {
    Sample gain = 1;
    double delaySamples = 0;
};

// A receiver copies this while it holds the air's lock.
struct EmitterSettings {
    // The number of channels is 0 until the board first transmits.
    int channels, firstPort;
    // 1 for node b, and 0 for every other board.
    int node;
    Timebase timebase;
    double fullScaleDbm, carrierHz, oscillatorHz;
    AntennaSwitch antennaSwitch;
    // Of a half-duplex node: its own `cfo` and `ppm`, and its transmit chains.
    double cfoHz, ppm;
    Chain chains[kMaxChannels];
};

struct Emitter {
    // The process that has the board open, or 0. What a closed board sent can still be heard.
    pid_t pid;
    EmitterSettings settings;
    // While `holdsTime` is set, air time may not pass `holdAt`.
    bool holdsTime, inBurst;
    Tick holdAt;
    Tick silencedUntil;
    Gpio gpio;
    Sample sent[kMaxChannels][kRingSamples];

    // Runs the GPIO writes, and silences the part of the rings that turns from the past into the future.
    void advanceTo(Tick airTime) {
        const Tick now = settings.timebase.count(airTime);
        const Tick horizon = now + kRingSamples / 2;
        gpio.advanceTo(now);
        for (int channel = 0; channel < settings.channels; channel++) fillRing(sent[channel], silencedUntil, horizon, Sample{});
        silencedUntil = horizon;
    }

    void letAirRunTo(Tick airTime) { holdAt = std::max(holdAt, airTime); }
};
