// A board's own clock: its start time, the error of its oscillator, and setting it at a pulse per second (PPS).
#pragma once

#include <optional>

#include "timebase.hpp"

class BoardClock {
public:
    BoardClock(double startSeconds, double rateHz, Tick airTime) : rateHz_(rateHz), airTime_(airTime) { setAhead(startSeconds); }

    const Timebase &timebase() const { return timebase_; }
    // The timestamp at the last pulse, or 0 if none has come.
    Tick stampAtLastPulse() const { return stampAtLastPulse_; }

    // The clock stays as many seconds ahead of air time as it was.
    void setRate(double rateHz) {
        if (rateHz == rateHz_) return;
        const long double aheadSamples = static_cast<long double>(timebase_.stampMinusCount) + countMinusAirTime();
        const long double aheadSeconds = aheadSamples / rateHz_;
        rateHz_ = rateHz;
        setAhead(aheadSeconds);
    }

    // The count goes on from where it is, at the new speed.
    void setErrorPpm(double ppm) {
        const double ratio = 1 + 1e-6 * ppm;
        timebase_.countAtZero += static_cast<double>(airTime_) * (timebase_.ratio - ratio);
        timebase_.ratio = ratio;
    }

    // Pulses come this many seconds after each whole second of air time, or never.
    void setPulsePhase(std::optional<double> seconds) { pulsePhaseSeconds_ = seconds; }

    void setNow(Tick stamp) { timebase_.stampMinusCount = stamp - timebase_.count(airTime_); }
    void setAtNextPulse(Tick stamp) { stampAtNextPulse_ = stamp; }

    // The air time of the next pulse.
    std::optional<Tick> nextPulse() const {
        if (!pulsePhaseSeconds_) return std::nullopt;
        return pulseTime(lastPulseNumber(airTime_) + 1);
    }

    // Takes the pulses up to an air time. Returns true if one of them set the clock.
    bool advanceTo(Tick airTime) {
        const std::optional<Tick> pulse = nextPulse();
        airTime_ = airTime;
        if (!pulse || *pulse > airTime) return false;
        const bool sets = stampAtNextPulse_.has_value();
        if (sets) alignTo(*pulse, *stampAtNextPulse_);
        stampAtNextPulse_.reset();
        stampAtLastPulse_ = timebase_.count(pulseTime(lastPulseNumber(airTime))) + timebase_.stampMinusCount;
        return sets;
    }

private:
    double countMinusAirTime() const { return static_cast<double>(airTime_) * (timebase_.ratio - 1) + timebase_.countAtZero; }

    // Whole samples go into the timestamp, and the fraction becomes the phase of the sample clock.
    void setAhead(long double seconds) {
        const long double samples = seconds * rateHz_;
        timebase_.stampMinusCount = std::llround(samples);
        timebase_.countAtZero += static_cast<double>(samples - timebase_.stampMinusCount) - countMinusAirTime();
    }

    // Makes a sample with this timestamp begin exactly at the pulse.
    void alignTo(Tick pulse, Tick stamp) {
        const Tick count = std::llround(timebase_.exactCount(static_cast<double>(pulse)));
        timebase_.countAtZero = static_cast<double>(count) - static_cast<double>(pulse) * timebase_.ratio;
        timebase_.stampMinusCount = stamp - count;
    }

    Tick pulseTime(Tick number) const { return std::llround((static_cast<double>(number) + *pulsePhaseSeconds_) * rateHz_); }

    Tick lastPulseNumber(Tick airTime) const {
        const Tick nearest = std::llround(static_cast<double>(airTime) / rateHz_ - *pulsePhaseSeconds_);
        return pulseTime(nearest) <= airTime ? nearest : nearest - 1;
    }

    double rateHz_;
    Tick airTime_;
    Timebase timebase_;
    std::optional<double> pulsePhaseSeconds_;
    std::optional<Tick> stampAtNextPulse_;
    Tick stampAtLastPulse_ = 0;
};
