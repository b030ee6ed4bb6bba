// The state of one virtual radio, which its device and its streams share.
#pragma once

#include <SoapySDR/Constants.h>

#include <SoapySDR/Time.hpp>
#include <atomic>
#include <cstdlib>
#include <random>
#include <thread>

#include "air.hpp"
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
        : options(args), model(modelFor(options)), air(options.text("air"), options.text("clock") == "wall") {}

    bool is(Kind kind) const { return model.kind == kind; }
    long long nanoseconds(Tick tick) const { return SoapySDR::ticksToTimeNs(tick, rateHz); }
    Tick tick(long long nanoseconds) const { return SoapySDR::timeNsToTicks(nanoseconds, rateHz); }
    Tick ticks(double seconds) const { return static_cast<Tick>(seconds * rateHz); }
    Side &tx() { return sides[SOAPY_SDR_TX]; }
    Side &rx() { return sides[SOAPY_SDR_RX]; }

    // A half-duplex node hears only the other one. Any other radio hears the first emitter, which may be itself.
    bool isNode() const { return options.has("node"); }
    int sendsIn() const { return options.text("node") == "b"; }
    int listensTo() const { return options.text("node") == "a"; }

    // Each chain of a node has its own errors.
    Chain chain(int direction, size_t channel) const {
        if (!isNode()) return {};
        std::seed_seq seeds{static_cast<int>(options.number("chain_seed", 1)), sendsIn(), direction, static_cast<int>(channel)};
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
    Air air;
    double rateHz = 1e6;
    Side sides[2];
    // Samples before this time had the receive gain before the last change.
    std::atomic<Tick> rxGainChangedAt{0};
    std::atomic<double> earlierRxGainDb{0};
    std::atomic<bool> automaticGain{is(Kind::BladeRf)};
    std::atomic<Tick> lastReceived{0};
    mutable std::atomic<bool> hasAborted{false};
    // Whether a bladeRF has dropped late samples since its last read, and whether a paused bus has spoiled its stream.
    std::atomic<bool> droppedLate{false}, hasPaused{false};
    std::atomic<bool> receiving{false}, inBurst{false}, stalled{false}, vanished{false}, hasBroken{false};
};
