// The receive stream of a virtual radio, with each driver's habits and the injected faults.
#pragma once

#include <limits>

#include "propagation.hpp"
#include "stream.hpp"

class ReceiveStream : public Stream {
public:
    ReceiveStream(Radio &radio, std::vector<size_t> channels, const Options &args)
        : Stream(radio, SOAPY_SDR_RX, std::move(channels), args), propagation_(radio, channels_, timebase_),
          overflow_(radio.options, "overflow"), lateStarts_(static_cast<int>(radio.options.number("late_starts"))) {}
    ~ReceiveStream() override { ReceiveStream::deactivate(); }

    int activate(int flags, long long timeNs) override {
        const bool hasTime = flags & SOAPY_SDR_HAS_TIME;
        if (hasTime && radio_.is(Kind::Plain)) return SOAPY_SDR_NOT_SUPPORTED;
        if (!hasTime && radio_.model.isUsrp() && channels_.size() > 1)
            throw std::runtime_error("several channels cannot be aligned without a start time");
        const auto air = lock();
        const Tick now = radio_.now(air);
        // A LimeSDR's counter starts with its stream.
        const Tick start = radio_.count(timebase_, timeNs);
        idle_ = hasTime && timed_ && (lateStarts_-- > 0 || (start < now && !radio_.is(Kind::Lime)));
        lateErrors_ = idle_;
        next_ = propagation_.sampleAt(hasTime && timed_ ? std::max(start, now) : now);
        if (!active_) reader_ = &air->claimReader();
        reader_->at = endOf(0);
        radio_.receiving = true;
        active_ = true;
        return 0;
    }

    void deactivate() override {
        const auto air = radio_.lock();
        if (std::exchange(active_, false)) reader_->pid = 0;
        radio_.receiving = false;
    }

    int read(void *const *buffers, size_t asked, int &flags, long long &timeNs, long timeoutUs) {
        flags = 0;
        radio_.failIfDue("read");
        if (active_ && (!side_.enabled || idle_)) {
            const auto air = lock();
            release(air, air->now + kRingSamples / 4);
        }
        if (const int code = outage(timeoutUs)) return code;
        // A start that came too late is reported, and then nothing more happens.
        if (lateErrors_ > 0 && lateErrors_--) return radio_.model.isUsrp() ? SOAPY_SDR_STREAM_ERROR : SOAPY_SDR_TIME_ERROR;
        if (idle_) return waitFor(timeoutUs, [] { return false; }), SOAPY_SDR_TIMEOUT;
        beBusyIfDue([&](const Air::Lock &air, Tick until) { release(air, until); });
        if (!outlastsPause(timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (overflows() && reportsOverflow()) return SOAPY_SDR_OVERFLOW;
        // A bladeRF flags dropped transmit samples in its received ones, and its driver takes that for an overflow.
        if (radio_.droppedLate.exchange(false) && timed_) return SOAPY_SDR_OVERFLOW;

        const size_t count = portion(asked);
        const auto arrived = [&] {
            const auto air = lock();
            release(air, endOf(count));
            if (air->now < endOf(count)) return false;
            air->listEmitters(radio_.listensTo(), heard_);
            return true;
        };
        if (!waitFor(timeoutUs, arrived)) return SOAPY_SDR_TIMEOUT;
        propagation_.receive(heard_, next_, count, buffers);
        if (!radio_.is(Kind::Plain)) {
            flags = SOAPY_SDR_HAS_TIME;
            timeNs = timed_ ? radio_.nanoseconds(timebase_, next_) : 0;
        }
        next_ += static_cast<Tick>(count);
        side_.moved += static_cast<Tick>(count);
        radio_.lastReceived = next_;
        return static_cast<int>(count);
    }

private:
    static constexpr double kRestartSeconds = 0.01;

    // The time on the air by which the next `count` samples have arrived, and the pins that switched them are known.
    Tick endOf(size_t count) const {
        return static_cast<Tick>(propagation_.airTime(next_ + static_cast<Tick>(count))) + Interpolator::kHalfTaps + 1 + kUsrpTxDelaySamples;
    }

    void release(const Air::Lock &, Tick until) const {
        reader_->at = until;
        reader_->hasRead = true;
    }

    void stopHoldingTime(const Air::Lock &air) override { release(air, std::numeric_limits<Tick>::max() / 2); }

    // A paused bus delivers nothing, and loses its samples without a word. Returns false while the pause lasts.
    bool outlastsPause(long timeoutUs) {
        if (pause_.strikes(seconds())) {
            next_ += radio_.ticks(radio_.options.number("pause_for", 1));
            isPaused_ = true;
        }
        if (!isPaused_) return true;
        release(lock(), endOf(0));
        isPaused_ = !waitFor(timeoutUs, [&] { return lock()->now >= endOf(0); });
        return !isPaused_;
    }

    // Loses samples if the buffer is full or a loss is due. The stream goes on a little later, unless its restart is late.
    bool overflows() {
        const Tick airTime = lock()->now;
        const bool isFull = airTime - endOf(0) > depth_;
        if (!isFull && !overflow_.strikes(seconds())) return false;
        next_ = (isFull ? propagation_.sampleAt(timebase_.count(airTime)) : next_) + radio_.ticks(kRestartSeconds);
        printLetter('O');
        idle_ = radio_.options.number("late_restart") != 0;
        lateErrors_ = idle_ ? static_cast<int>(channels_.size()) : 0;
        return true;
    }

    // A LimeSDR, and a bladeRF without timestamps, lose samples without a word.
    bool reportsOverflow() const { return radio_.is(Kind::Plain) || (timed_ && !radio_.is(Kind::Lime)); }

    Propagation propagation_;
    Fault overflow_;
    int lateStarts_, lateErrors_ = 0;
    Reader *reader_ = nullptr;
    std::vector<HeardEmitter> heard_;
    bool idle_ = false, isPaused_ = false;
};
