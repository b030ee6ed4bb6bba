// A board's 10 MHz reference and its source of pulses per second, and the calls that set its time.
#pragma once

#include "radio.hpp"

class Synchronisation {
public:
    explicit Synchronisation(Radio &radio) : radio_(radio) {
        // A B210 ignores these device arguments. The other USRPs obey them, on every motherboard.
        const auto sourceFromArgument = [&](const std::string &name) {
            const bool isExternal = radio.options.text(name) == "external";
            if (isExternal) radio.options.log(name + "_argument");
            return isExternal && radio.model.isUsrp() && !radio.is(Kind::B210) ? "external" : "internal";
        };
        setClockSource(sourceFromArgument("clock_source"));
        setTimeSource(sourceFromArgument("time_source"));
    }

    const std::string &clockSource() const { return clockSource_; }
    const std::string &timeSource() const { return timeSource_; }
    bool lacksReference() const { return clockSource_ != "internal" && clockSource_ != "gpsdo" && radio_.options.number("reference", 1) == 0; }

    void setClockSource(const std::string &name) {
        clockSource_ = name;
        const bool runsFree = name == "internal" || lacksReference();
        const auto air = radio_.lock();
        radio_.clock.setErrorPpm(runsFree ? radio_.options.number("reference_ppm") : 0);
        radio_.publishTimebase(air);
    }

    void setTimeSource(const std::string &name) {
        timeSource_ = name;
        std::optional<double> phaseSeconds;
        if (name == "internal") phaseSeconds = ownPulsePhaseSeconds();
        if (name == "gpsdo" || (name == "external" && radio_.options.number("pps", 1) != 0)) phaseSeconds = 0;
        const auto air = radio_.lock();
        radio_.clock.setPulsePhase(phaseSeconds);
    }

    void setTimeNow(long long timeNs) {
        const auto air = radio_.lock();
        radio_.clock.setNow(SoapySDR::timeNsToTicks(timeNs, radio_.rateHz));
    }

    void setTimeAtNextPulse(long long timeNs) {
        const auto air = radio_.lock();
        radio_.clock.setAtNextPulse(SoapySDR::timeNsToTicks(timeNs, radio_.rateHz));
        letAirRunTo(air, endOfPulseWait(air));
    }

    // As libuhd does: waits for one pulse, and returns once the next has set the time.
    void setTimeAtUnknownPulse(long long timeNs) {
        awaitPulse();
        setTimeAtNextPulse(timeNs);
        awaitPulse();
    }

    long long timeOfLastPulseNs() {
        const auto air = radio_.lock();
        letAirRunTo(air, std::min(endOfPulseWait(air), air->now + radio_.ticks(kPollSeconds)));
        return SoapySDR::ticksToTimeNs(radio_.clock.stampAtLastPulse(), radio_.rateHz);
    }

private:
    static constexpr double kPulseTimeoutSeconds = 1.1;
    // A caller that polls for a pulse is expected to ask again within this time.
    static constexpr double kPollSeconds = 0.2;
    // Air that a stream holds still may never reach the pulse.
    static constexpr long kHeldAirTimeoutUs = 10'000'000;

    double ownPulsePhaseSeconds() const {
        const std::string serial = radio_.options.text("serial", "0");
        std::seed_seq seeds(serial.begin(), serial.end());
        std::mt19937 random(seeds);
        return std::uniform_real_distribution<double>(0, 1)(random) - std::fmod(radio_.options.number("start"), 1);
    }

    Tick endOfPulseWait(const Air::Lock &air) const { return radio_.clock.nextPulse().value_or(air->now + radio_.ticks(kPulseTimeoutSeconds)); }

    // Idle streams must not keep a pulse from coming. Air time also stands still until some radio has given it a rate.
    void letAirRunTo(const Air::Lock &air, Tick airTime) const {
        if (air->rateHz == 0) air->rateHz = radio_.rateHz;
        air->pulseAwaitedUntil = std::max(air->pulseAwaitedUntil, airTime);
    }

    void awaitPulse() {
        Tick until;
        bool hasPulses;
        {
            const auto air = radio_.lock();
            until = endOfPulseWait(air);
            hasPulses = radio_.clock.nextPulse().has_value();
            letAirRunTo(air, until);
        }
        const bool hasWaited = waitFor(kHeldAirTimeoutUs, [&] { return radio_.lock()->now >= until; });
        if (!hasWaited || !hasPulses) throw std::runtime_error("Board 0 may not be getting a PPS signal! No PPS detected within the time interval.");
    }

    Radio &radio_;
    std::string clockSource_, timeSource_;
};
