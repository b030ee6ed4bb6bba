// The transmit stream of a virtual radio, with each driver's habits and the injected faults.
#pragma once

#include <cmath>
#include <deque>

#include "stream.hpp"

class TransmitStream : public Stream {
public:
    TransmitStream(Radio &radio, std::vector<size_t> channels, const Options &args)
        : Stream(radio, SOAPY_SDR_TX, std::move(channels), args), late_(radio.options, "late"), underflow_(radio.options, "underflow"),
          slip_(radio.options, "slip"), broken_(radio.options, "break"), emitter_(radio.ownEmitter(radio.lock())), held_(channels_.size()),
          packetSamples_(radio.is(Kind::BladeRf) ? mtu() / channels_.size() : 1) {
        radio_.air.prepare(emitter_, 1 + *std::max_element(channels_.begin(), channels_.end()));
        // A bladeRF's transmitter is on for as long as its stream is open.
        radio_.options.log("tx_stream_open", 1);
    }
    ~TransmitStream() override {
        TransmitStream::deactivate();
        radio_.options.log("tx_stream_open", 0);
    }

    int activate(int flags, long long) override {
        if ((flags & SOAPY_SDR_HAS_TIME) && !radio_.model.isUsrp()) return SOAPY_SDR_NOT_SUPPORTED;
        const auto air = lock();
        describe(emitter_.settings);
        // Time cannot wait for a node, which is silent between its bursts.
        emitter_.holdsTime = !radio_.isNode();
        emitter_.holdAt = air->now;
        // A LimeSDR's counter has not run before its streams, so the air's earlier time must not make it late.
        if (!radio_.receiving) radio_.lastReceived = radio_.now(air);
        active_ = true;
        radio_.options.log("transmitting", 1);
        radio_.options.log("tx_carrier_mhz", emitter_.settings.carrierHz / 1e6);
        return 0;
    }

    void deactivate() override {
        if (!std::exchange(active_, false)) return;
        {
            const auto air = radio_.lock();
            emitter_.holdsTime = false;
            emitter_.inBurst = false;
        }
        const auto isSignal = [](Sample sample) { return sample != Sample{}; };
        radio_.options.log("transmitting", 0);
        radio_.options.log("burst_left_open", radio_.inBurst.exchange(false));
        radio_.options.log("signal_left_unsent", static_cast<double>(std::count_if(held_[0].begin(), held_[0].end(), isSignal)));
        radio_.options.log("peak", peak_);
        radio_.options.log("longest_queue_seconds", static_cast<double>(longestQueue_) / radio_.rateHz);
        radio_.options.log("buffer_seconds", static_cast<double>(depth_) / radio_.rateHz);
    }

    int write(const void *const *buffers, size_t asked, int flags, long long timeNs, long timeoutUs) {
        radio_.failIfDue("write");
        if (const int code = outage(timeoutUs)) return code;
        // After one timeout, a bladeRF's stream times out until it is opened again.
        if (radio_.is(Kind::BladeRf) && pause_.hasBegun(seconds()) && !radio_.hasPaused.exchange(true)) wedged_ = true;
        if (wedged_) {
            letAirRunBy(lock(), radio_.ticks(1e-6 * static_cast<double>(timeoutUs)));
            waitFor(timeoutUs, [] { return false; });
            return SOAPY_SDR_TIMEOUT;
        }
        if (broken_.hasBegun(seconds()) && !radio_.hasBroken.exchange(true)) dead_ = true;
        if (dead_) return SOAPY_SDR_STREAM_ERROR;
        const bool stamped = (flags & SOAPY_SDR_HAS_TIME) && timed_;
        if ((flags & SOAPY_SDR_HAS_TIME) && radio_.is(Kind::Plain)) return SOAPY_SDR_NOT_SUPPORTED;
        if (stamped && radio_.is(Kind::Lime) && timeNs <= 0) return SOAPY_SDR_TIME_ERROR;
        const Tick stampedAt = stamped ? countAt(timeNs) : 0;
        if (stamped && radio_.is(Kind::BladeRf) && stampedAt < stampedUntil_) return SOAPY_SDR_TIME_ERROR;
        if (asked == 0) return SOAPY_SDR_TIMEOUT;
        beBusyIfDue([&](const Air::Lock &, Tick until) { emitter_.letAirRunTo(until); });
        const size_t count = portion(asked);
        if (stamped && !awaitReach(stampedAt, timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (stamped && !radio_.inBurst) startBurst(stampedAt);
        const auto hasRoom = [&] { return next_ + static_cast<Tick>(count) - std::max(burstStart_, now()) <= depth_; };
        if (!waitFor(timeoutUs, hasRoom)) return SOAPY_SDR_TIMEOUT;

        const auto air = lock();
        if (stamped) {
            next_ = stampedAt - static_cast<Tick>(held_[0].size());
            // libbladeRF before 2024.05 counts the samples of every channel as time.
            stampedUntil_ = stampedAt + static_cast<Tick>(miscounts_ ? count * channels_.size() : count);
        }
        hold(buffers, count);
        // Only with timestamps does the end of a burst send a bladeRF's last, partly filled buffer.
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == asked;
        // libbladeRF fills that buffer with zeros, and counts those of every channel as time.
        const size_t padding = (packetSamples_ - held_[0].size() % packetSamples_) % packetSamples_;
        if (ends && stamped) stampedUntil_ += static_cast<Tick>(padding * channels_.size());
        send(air, ends && timed_ ? held_[0].size() : held_[0].size() / packetSamples_ * packetSamples_, stamped);
        side_.moved += static_cast<Tick>(count);
        radio_.inBurst = !ends;
        emitter_.inBurst = !ends;
        if (ends && timed_) statuses_.push_back(0);
        return static_cast<int>(count);
    }

    int status(long timeoutUs) {
        radio_.failIfDue("status");
        if (radio_.is(Kind::Plain)) return SOAPY_SDR_NOT_SUPPORTED;
        if (!waitFor(timeoutUs, [&] { return !statuses_.empty(); })) return SOAPY_SDR_TIMEOUT;
        const int code = statuses_.front();
        statuses_.pop_front();
        return code;
    }

private:
    // A stamp this far ahead, and a slip this long, still fit in the future half of the ring.
    static constexpr Tick kReachSamples = 3 * kRingSamples / 8;
    static constexpr int kLongestSlipSamples = kRingSamples / 8;

    // Tells the receivers what this stream sends with.
    void describe(EmitterSettings &settings) const {
        settings.channels = std::max(settings.channels, 1 + static_cast<int>(*std::max_element(channels_.begin(), channels_.end())));
        settings.fullScaleDbm = radio_.model.txFullScaleDbm + side_.gainDb - radio_.model.txGainDb.maximum();
        settings.carrierHz = side_.oscillatorHz + side_.shiftHz;
        settings.oscillatorHz = side_.oscillatorHz;
        settings.antennaSwitch = radio_.antennaSwitch();
        settings.cfoHz = radio_.isNode() ? radio_.options.number("cfo") : 0;
        settings.ppm = radio_.isNode() ? radio_.options.number("ppm") : 0;
        std::fill_n(settings.chains, kMaxChannels, Chain{});
        for (const size_t channel : channels_) settings.chains[channel] = radio_.chain(SOAPY_SDR_TX, channel);
    }

    Tick countAt(long long timeNs) {
        const auto air = lock();
        return radio_.count(timebase_, timeNs);
    }

    void stopHoldingTime(const Air::Lock &) override { emitter_.holdsTime = false; }

    void letAirRunBy(const Air::Lock &, Tick samples) { emitter_.holdAt += samples; }

    // Waits until the ring reaches a count, which is far ahead if the stamp was meant for another board's clock.
    bool awaitReach(Tick count, long timeoutUs) {
        return waitFor(timeoutUs, [&] {
            const auto air = lock();
            if (count - radio_.now(air) <= kReachSamples) return true;
            emitter_.letAirRunTo(timebase_.airTime(count - kReachSamples / 2));
            return false;
        });
    }

    // The time before a burst takes no room in the buffer.
    void startBurst(Tick at) { next_ = burstStart_ = std::min(at, now() + kRingSamples / 8); }

    // A bladeRF's status has neither underflows nor late bursts. The others report once for each channel.
    void report(int code) {
        if (!radio_.is(Kind::BladeRf)) statuses_.insert(statuses_.end(), channels_.size(), code);
        printLetter(code == SOAPY_SDR_UNDERFLOW ? 'U' : 'L');
    }

    // Converts samples, and keeps them until they fill a packet. A bladeRF's conversion wraps where others clip.
    void hold(const void *const *buffers, size_t count) {
        const auto convert = [&](float part) {
            peak_ = std::isfinite(part) ? std::max(peak_, std::abs(part)) : INFINITY;
            return radio_.is(Kind::BladeRf) ? std::remainder(part, 2.0f) : std::clamp(part, -1.0f, 1.0f);
        };
        for (size_t row = 0; row < channels_.size(); row++) {
            const Sample *samples = static_cast<const Sample *>(buffers[row]);
            const auto added = held_[row].insert(held_[row].end(), samples, samples + count);
            for (auto at = added; at != held_[row].end() && !isWire_; ++at) *at = {convert(at->real()), convert(at->imag())};
        }
    }

    // Puts the first `count` held samples on the air. Late ones are dropped, but a bladeRF without timestamps only pauses.
    void send(const Air::Lock &air, size_t count, bool stamped) {
        if (count == 0) return;
        const Tick now = radio_.now(air);
        if (late_.strikes(seconds())) loseUntil_ = side_.moved + radio_.ticks(0.005);
        const bool ranDry = radio_.inBurst && sentUntil_ > burstStart_ && sentUntil_ < now && !dry_;
        const bool underflows = underflow_.strikes(seconds());
        if (underflows || ranDry) report(SOAPY_SDR_UNDERFLOW);
        if (underflows) next_ += 1000;
        const bool late = (stamped && next_ < now) || side_.moved < loseUntil_;
        if (late) report(SOAPY_SDR_TIME_ERROR);
        if (!stamped) next_ = std::max({next_, sentUntil_, now});
        if (slip_.strikes(seconds()) && !stamped) next_ += slipSamples_;
        dry_ = late && (stamped || !radio_.is(Kind::BladeRf));
        if (dry_ && radio_.is(Kind::BladeRf)) radio_.droppedLate = true;
        const auto sent = emitter_.sent;
        for (size_t row = 0; row < channels_.size(); row++) {
            const size_t at = ringIndex(next_), beforeWrap = std::min(count, kRingSamples - at);
            if (!dry_) {
                std::copy_n(held_[row].data(), beforeWrap, sent[channels_[row]] + at);
                std::copy_n(held_[row].data() + beforeWrap, count - beforeWrap, sent[channels_[row]]);
            }
            held_[row].erase(held_[row].begin(), held_[row].begin() + static_cast<long>(count));
        }
        sentUntil_ = next_ += static_cast<Tick>(count);
        emitter_.letAirRunTo(timebase_.airTime(next_));
        longestQueue_ = std::max(longestQueue_, next_ - now);
    }

    Fault late_, underflow_, slip_, broken_;
    const Tick slipSamples_ = radio_.options.wholeNumber("slip_samples", 1000, kLongestSlipSamples);
    Emitter &emitter_;
    std::vector<std::vector<Sample>> held_;
    const size_t packetSamples_;
    const bool isWire_ = radio_.options.number("wire") != 0;
    const bool miscounts_ = radio_.options.number("miscount") != 0;
    bool dead_ = false, wedged_ = false, dry_ = false;
    Tick burstStart_ = 0, sentUntil_ = 0, loseUntil_ = 0, stampedUntil_ = 0, longestQueue_ = 0;
    float peak_ = 0;
    std::deque<int> statuses_;
};
