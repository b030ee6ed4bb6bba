// What the two streams of a virtual radio have in common.
#pragma once

#include <SoapySDR/Errors.h>

#include <cstdlib>
#include <iostream>
#include <utility>

#include "radio.hpp"

class Stream {
public:
    Stream(Radio &radio, int direction, std::vector<size_t> channels, const Options &args)
        : radio_(radio), side_(radio.sides[direction]), channels_(std::move(channels)),
          timed_(hasTimestamps(radio, channels_.size(), args)),
          depth_(std::min(kRingSamples / 4, static_cast<Tick>(bufferSamples(radio.model, radio.options, args, direction == SOAPY_SDR_TX, channels_.size())))),
          pause_(radio.options, "pause"),
          mtu_(radio.is(Kind::BladeRf) ? static_cast<size_t>(args.number("buflen", 4096)) : radio.model.mtu),
          busy_(radio.options, direction == SOAPY_SDR_TX ? "tx_busy" : "rx_busy"),
          busyTicks_(radio.ticks(radio.options.number("busy_for", 0.04))),
          stall_(radio.options, "stall"), vanish_(radio.options, "vanish") {
        side_.timed = timed_;
        side_.enabled = true;
    }
    virtual ~Stream() { side_.enabled = side_.timed = false; }
    virtual int activate(int flags, long long timeNs) = 0;
    virtual void deactivate() = 0;

    // SoapyBladeRF 0.4.2 drops timestamps with two channels unless it is asked for them.
    static bool hasTimestamps(const Radio &radio, size_t channels, const Options &args) {
        const std::string meta = args.text("meta", "auto");
        return radio.is(Kind::BladeRf) ? meta == "meta" || (meta == "auto" && channels == 1) : !radio.is(Kind::Plain);
    }

    size_t channelCount() const { return channels_.size(); }
    size_t mtu() const { return mtu_; }

protected:
    double seconds() const { return static_cast<double>(side_.moved) / radio_.rateHz; }

    // Locks the air, and refreshes the stream's copy of the board's timebase.
    Air::Lock lock() {
        Air::Lock air = radio_.lock();
        timebase_ = radio_.clock.timebase();
        return air;
    }

    // The board's count now.
    Tick now() { return radio_.now(lock()); }

    // Keeps the calling thread away for a stretch of air time, as a busy host does.
    // Each direction passes its own way to let the air run that far.
    template <typename LetAirRun>
    void beBusyIfDue(LetAirRun letAirRun) {
        if (!busy_.strikes(seconds())) return;
        const Tick until = lock()->now + busyTicks_;
        letAirRun(lock(), until);
        // Air that waits for another stream may never get there.
        waitFor(static_cast<long>(1e6 * (2 + static_cast<double>(busyTicks_) / radio_.rateHz)), [&] { return lock()->now >= until; });
    }

    // Lets the air run on for the other boards.
    virtual void stopHoldingTime(const Air::Lock &air) = 0;

    // An error code if the radio has stalled or gone.
    int outage(long timeoutUs) {
        if (radio_.is(Kind::BladeRf) && timeoutUs < 1000) radio_.options.log("violation_timeout_means_forever");
        if (stall_.hasBegun(seconds())) radio_.stalled = true;
        if (vanish_.hasBegun(seconds()) || radio_.options.isUnplugged()) radio_.vanished = true;
        if (active_ && (radio_.stalled || radio_.vanished)) stopHoldingTime(lock());
        if (radio_.vanished) throw std::runtime_error("the device has been disconnected");
        if (!active_) return SOAPY_SDR_STREAM_ERROR;
        return waitFor(timeoutUs, [&] { return !radio_.stalled && side_.enabled; }) ? 0 : SOAPY_SDR_TIMEOUT;
    }

    // Every third call moves less than it could.
    size_t portion(size_t asked) { return std::min(++calls_ % 3 == 0 ? asked / 3 + 1 : asked, mtu()); }

    // UHD prints a letter for each fault, past any log.
    void printLetter(char letter) const {
        if (radio_.model.isUsrp() && (!std::getenv("UHD_LOG_FASTPATH_DISABLE") || radio_.options.has("letters"))) std::cerr << letter;
    }

    Radio &radio_;
    Side &side_;
    const std::vector<size_t> channels_;
    const bool timed_;
    const Tick depth_;
    bool active_ = false;
    Timebase timebase_;
    // The count of the next sample.
    Tick next_ = 0;
    Fault pause_;

private:
    const size_t mtu_;
    Fault busy_;
    const Tick busyTicks_;
    Fault stall_, vanish_;
    size_t calls_ = 0;
};
