// The FPGA's clock, which counts ticks of the master clock, and the pulse per second (PPS) that can set it.
#pragma once

#include <cmath>
#include <optional>

#include "streams.hpp"

class Timekeeper {
public:
    // The values of the FPGA's selector.
    enum Source { kGpsdo, kExternal, kInternal, kNone };

    Instant now{0, 16};

    Timekeeper(double ownPulseSeconds, bool hasPpsCable) : ownPulseSeconds_(ownPulseSeconds), hasPpsCable_(hasPpsCable) {}

    Tick lastPulse() const { return lastPulse_; }
    void select(Source source) { source_ = source; }
    void setAtNextPulse(std::optional<Tick> time) { timeAtNextPulse_ = time; }

    // Moves on by a span that need not be a whole number of ticks.
    void advance(double ticks) {
        ticksOwed_ += ticks;
        const Tick whole = static_cast<Tick>(ticksOwed_);
        now.start += whole;
        ticksOwed_ -= static_cast<double>(whole);
    }

    // Takes the pulse, if any, that came between two times of the air. The sample period `now` begins at the second of them.
    void takePulse(double fromSeconds, double untilSeconds, double clockHz) {
        if (source_ != kInternal && !(source_ == kExternal && hasPpsCable_)) return;
        // The shared pulse comes at whole seconds.
        const double phaseSeconds = source_ == kInternal ? ownPulseSeconds_ : 0;
        // This runs for every sample, and truncating is cheaper than rounding down. The added second keeps the value positive.
        const double pulseSeconds = static_cast<double>(static_cast<long>(untilSeconds - phaseSeconds + 1) - 1) + phaseSeconds;
        if (pulseSeconds <= fromSeconds) return;
        const Tick ticksSincePulse = std::llround((untilSeconds - pulseSeconds) * clockHz);
        if (timeAtNextPulse_) now.start = *timeAtNextPulse_ + ticksSincePulse;
        timeAtNextPulse_.reset();
        lastPulse_ = now.start - ticksSincePulse;
    }

private:
    const double ownPulseSeconds_;
    const bool hasPpsCable_;
    Source source_ = kNone;
    std::optional<Tick> timeAtNextPulse_;
    Tick lastPulse_ = 0;
    double ticksOwed_ = 0;
};
