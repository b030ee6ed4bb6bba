// The state of one virtual radio, which its device and its streams share.
#pragma once

#include <SoapySDR/Constants.h>

#include <SoapySDR/Time.hpp>
#include <atomic>
#include <cstdlib>
#include <random>
#include <thread>

#include "air.hpp"
#include "board_clock.hpp"
#include "channel_matrix.hpp"
#include "models.hpp"

// Polls until `ready` holds or the timeout passes.
template <typename Ready>
bool waitFor(long timeoutUs, Ready ready) {
    const double deadline = wallSeconds() + 1e-6 * static_cast<double>(timeoutUs);
    while (!ready()) {
        if (wallSeconds() >= deadline) return false;
        std::this_thread::sleep_for(std::chrono::microseconds(250));
    }
    return true;
}

// The settings of one direction.
struct Side {
    // The gain that was set, and the one that acts. A bladeRF's differ.
    std::atomic<double> statedGainDb{0}, gainDb{0};
    // The oscillator's frequency, and the shift that the digital stage adds to it.
    double oscillatorHz = 0, shiftHz = 0, bandwidthHz = 0;
    std::string antenna;
    // Whether the stream is open and its channels are enabled, and whether it has timestamps.
    std::atomic<bool> enabled{false}, timed{false};
    // Samples that its streams have moved, by which faults are timed.
    std::atomic<Tick> moved{0};
};

struct Radio {
    explicit Radio(const SoapySDR::Kwargs &args)
        : options(args), model(modelFor(options)), air(options.text("air"), options.text("clock") == "wall"),
          clock(options.number("start"), rateHz, air.lock()->now) {}
    ~Radio() {
        const auto held = lock();
        if (emitter) emitter.load()->pid = 0;
    }

    // Locks the air, and brings the board's clock up to its time.
    Air::Lock lock() {
        Air::Lock held = air.lock();
        if (clock.advanceTo(held->now)) {
            options.log("time_set_at_pps");
            publishTimebase(held);
        }
        return held;
    }

    // Tells the receivers of a change to the sample clock.
    void publishTimebase(const Air::Lock &) {
        if (emitter) emitter.load()->settings.timebase = clock.timebase();
    }

    // The board takes a place on the air when it first needs one, so a board that only receives takes none.
    Emitter &ownEmitter(const Air::Lock &held) {
        if (!emitter) {
            emitter = &held->claimEmitter(sendsIn(), firstPort);
            publishTimebase(held);
            emitter.load()->advanceTo(held->now);
        }
        return *emitter;
    }
    const Emitter *ownPast() const { return emitter; }

    // The board's count now, and the conversions between counts and timestamps.
    Tick now(const Air::Lock &held) const { return clock.timebase().count(held->now); }
    long long nanoseconds(const Timebase &timebase, Tick count) const { return SoapySDR::ticksToTimeNs(count + timebase.stampMinusCount, rateHz); }
    Tick count(const Timebase &timebase, long long timeNs) const { return SoapySDR::timeNsToTicks(timeNs, rateHz) - timebase.stampMinusCount; }

    int pendingCommands(const Air::Lock &) const { return emitter ? emitter.load()->gpio.commandCount : 0; }

    bool is(Kind kind) const { return model.kind == kind; }
    Tick ticks(double seconds) const { return static_cast<Tick>(seconds * rateHz); }
    Side &tx() { return sides[SOAPY_SDR_TX]; }
    Side &rx() { return sides[SOAPY_SDR_RX]; }

    // A half-duplex node hears only the other one's boards. Any other radio hears all but node b's, itself included.
    bool isNode() const { return options.has("node"); }
    int sendsIn() const { return options.text("node") == "b"; }
    int listensTo() const { return options.text("node") == "a"; }

    // A node's board sends and receives on the same antennas, so either argument gives both.
    int firstAntenna(const std::string &name, const std::string &synonym) const {
        return options.wholeNumber(isNode() && !options.has(name) ? synonym : name, 0, kMaxPorts - 1);
    }

    AntennaSwitch antennaSwitch() const {
        return {options.number("switch") != 0, options.wholeNumber("switch_bits", 0, kMaxSwitchBits), options.number("switch_shared") != 0,
                ticks(options.number("gpio_delay", 6e-6)) - model.txDelaySamples()};
    }

    // Each chain of a node has its own errors, which depend on the number of its antenna.
    Chain chain(int direction, size_t channel) const {
        if (!isNode()) return {};
        const int antenna = (direction == SOAPY_SDR_TX ? firstPort : firstRow) + static_cast<int>(channel);
        std::seed_seq seeds{static_cast<int>(options.number("chain_seed", 1)), sendsIn(), direction, antenna};
        std::mt19937 random(seeds);
        std::uniform_real_distribution<double> within(-1, 1);
        const double decibels = options.number("chain_db", 3) * within(random), radians = M_PI * within(random);
        return {Sample(std::polar(std::pow(10, decibels / 20), radians)), 0.1 * within(random)};
    }

    // A call that has hung never returns, whatever its timeout. A driver can abort in a call, or on a thread of its own.
    void failIfDue(const std::string &call) const {
        const Tick moved = sides[call == "read" ? SOAPY_SDR_RX : SOAPY_SDR_TX].moved;
        const bool mayAbort = options.has("abort") && moved >= ticks(options.number("abort_at"));
        if (mayAbort && options.text("abort") == call) std::abort();
        if (mayAbort && options.text("abort") == "thread" && !hasAborted.exchange(true)) std::thread(std::abort).detach();
        if (options.text("hang") != call || moved < ticks(options.number("hang_at"))) return;
        for (;;) std::this_thread::sleep_for(std::chrono::seconds(1));
    }

    const Options options;
    const Model model;
    // The column of the channel that its first transmit channel is, and the row that its first receive channel is.
    const int firstPort = firstAntenna("port", "row"), firstRow = firstAntenna("row", "port");
    Air air;
    double rateHz = 1e6;
    // The air's lock guards it.
    BoardClock clock;
    std::atomic<Emitter *> emitter{nullptr};
    Side sides[2];
    // Samples before this count had the receive gain before the last change.
    std::atomic<Tick> rxGainChangedAt{0};
    std::atomic<double> earlierRxGainDb{0};
    std::atomic<bool> automaticGain{is(Kind::BladeRf)};
    std::atomic<Tick> lastReceived{0};
    mutable std::atomic<bool> hasAborted{false};
    // Whether a bladeRF has dropped late samples since its last read, and whether a paused bus has spoiled its stream.
    std::atomic<bool> droppedLate{false}, hasPaused{false};
    std::atomic<bool> receiving{false}, inBurst{false}, stalled{false}, vanished{false}, hasBroken{false};
};
