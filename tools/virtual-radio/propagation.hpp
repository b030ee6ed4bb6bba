// From the air to a receiver's samples. It shares no code with Linewave's own simulator.
//
// Signals are in units of the receiver's thermal noise until the receive gain turns them into the converter's.
#pragma once

#include <cmath>
#include <optional>
#include <random>
#include <vector>

#include "channel_matrix.hpp"
#include "interpolator.hpp"
#include "radio.hpp"
#include "wire.hpp"

class Propagation {
public:
    // `timebase` is the stream's copy of its board's, which the stream keeps up to date.
    Propagation(Radio &radio, const std::vector<size_t> &channels, const Timebase &timebase)
        : radio_(radio), channels_(channels), timebase_(timebase),
          clockRatio_(1 / (1 + 1e-6 * radio.options.number("ppm"))),
          delaySamples_(radio.options.number("delay", radio.model.loopDelaySamples(radio.rateHz))),
          cfoHz_(radio.options.number("cfo")),
          dc_(static_cast<float>(radio.options.number("dc")), static_cast<float>(-radio.options.number("dc"))),
          leak_(static_cast<float>(radio.options.number("leak"))),
          ownSwitch_(radio.antennaSwitch()),
          random_(static_cast<unsigned>(radio.options.number("seed", 1))),
          matrix_(radio.options.text("channel")), gathered_(channels.size()), arriving_(channels.size()) {
        // The file has the forward channel. A node that receives on another connector has other antennas.
        const bool isReciprocal = !radio.model.isUsrp() || radio.rx().antenna == "TX/RX";
        if (radio.listensTo() == 1 && isReciprocal) matrix_.transpose();
        for (const size_t channel : channels) chains_.push_back(radio.chain(SOAPY_SDR_RX, channel));
        if (radio.options.number("wire") != 0) wire_.emplace(static_cast<unsigned>(radio.options.number("seed", 1)));
    }

    // The air time at which a receiver's sample left the transmitters.
    double airTime(Tick sample) const { return timebase_.exactAirTime(static_cast<double>(sample) * clockRatio_) - delaySamples_; }
    // The receiver's sample at a count of its board. The two differ by `ppm`.
    Tick sampleAt(Tick count) const { return static_cast<Tick>(static_cast<double>(count) / clockRatio_); }

    // Writes `count` samples of each channel, all of which must lie in the air's past.
    void receive(std::vector<HeardEmitter> &emitters, Tick first, size_t count, void *const *buffers) {
        if (wire_) return receiveByWire(emitters, first, count, buffers);
        lendOwnSwitch(emitters);
        for (auto &row : arriving_) row.assign(count, Sample{});
        // Boards whose samples and carriers are in step are summed first, and then share one interpolation.
        for (auto group = emitters.begin(); group != emitters.end();) {
            const EmitterSettings &leader = group->settings;
            const auto isInStep = [&](const HeardEmitter &other) { return areInStep(leader, other.settings); };
            const auto end = std::partition(group + 1, emitters.end(), isInStep);
            startGathering(leader, first, count);
            std::for_each(group, end, [&](const HeardEmitter &emitter) { gather(emitter); });
            resampleGathered(leader, first, count);
            group = end;
        }
        digitise(first, count, buffers);
    }

private:
    static constexpr int kHalfTaps = Interpolator::kHalfTaps;
    static constexpr double kThermalDbmPerHz = -174, kNoiseFigureDb = 6;
    // The board's leakage between different channels, against that from a channel to its twin.
    static constexpr float kCrossLeakage = 0.1f;
    // A node's own burst, against its thermal noise.
    static constexpr float kOwnBurst = 1e4f;

    // A tone that the decimating filters remove if it lies outside the sampled band.
    class Tone {
    public:
        Tone(double hz, Tick first, double rateHz)
            : phasor_(std::polar<double>(std::abs(hz) < rateHz / 2, 2 * M_PI * std::fmod(hz / rateHz * static_cast<double>(first), 1))),
              step_(std::polar(1.0, 2 * M_PI * hz / rateHz)) {}
        Sample next() { return Sample(std::exchange(phasor_, phasor_ * step_)); }

    private:
        std::complex<double> phasor_, step_;
    };

    static float amplitude(double decibels) { return static_cast<float>(std::pow(10, decibels / 20)); }
    double noiseDbm() const { return kThermalDbmPerHz + kNoiseFigureDb + 10 * std::log10(radio_.rateHz); }
    int matrixRow(size_t row) const { return radio_.firstRow + static_cast<int>(channels_[row]); }

    void receiveByWire(const std::vector<HeardEmitter> &emitters, Tick first, size_t count, void *const *buffers) {
        const double leftAt = timebase_.exactAirTime(static_cast<double>(first)) - std::trunc(delaySamples_);
        for (size_t row = 0; row < channels_.size(); row++) wire_->receive(emitters, matrixRow(row), leftAt, count, static_cast<Sample *>(buffers[row]));
    }

    // If no transmitter was given a switch, the receiver's own arguments describe the switch of each.
    void lendOwnSwitch(std::vector<HeardEmitter> &emitters) const {
        const auto hasSwitch = [](const HeardEmitter &emitter) { return emitter.settings.antennaSwitch.isPresent; };
        if (std::any_of(emitters.begin(), emitters.end(), hasSwitch)) return;
        for (HeardEmitter &emitter : emitters) emitter.settings.antennaSwitch = ownSwitch_;
    }

    // The place of a receiver's sample among an emitter's samples.
    double emitterCount(const EmitterSettings &emitter, Tick sample) const {
        return emitter.timebase.exactCount(airTime(sample)) * (1 + 1e-6 * emitter.ppm);
    }

    // A board's oscillator moves its carrier by the same ratio as its sample clock.
    double carrierOffsetHz(const EmitterSettings &emitter) const {
        const double tunedHz = radio_.rx().oscillatorHz + radio_.rx().shiftHz;
        const bool areTuned = tunedHz > 0 && emitter.carrierHz > 0;
        return cfoHz_ - emitter.cfoHz + (areTuned ? emitter.carrierHz * emitter.timebase.ratio - tunedHz * timebase_.ratio : 0);
    }

    bool areInStep(const EmitterSettings &one, const EmitterSettings &other) const {
        return one.timebase.ratio == other.timebase.ratio && one.timebase.countAtZero == other.timebase.countAtZero &&
               one.ppm == other.ppm && carrierOffsetHz(one) == carrierOffsetHz(other);
    }

    // Makes room for the emitter's samples from which `count` of the receiver's are interpolated.
    void startGathering(const EmitterSettings &emitter, Tick first, size_t count) {
        gatheredFrom_ = static_cast<Tick>(std::floor(emitterCount(emitter, first))) - kHalfTaps - 1;
        const Tick end = static_cast<Tick>(std::ceil(emitterCount(emitter, first + static_cast<Tick>(count)))) + kHalfTaps + 2;
        leaving_.resize(static_cast<size_t>(end - gatheredFrom_));
        for (auto &row : gathered_) row.assign(leaving_.size(), Sample{});
    }

    // Adds what reaches each antenna from one board, over the air and across the board.
    void gather(const HeardEmitter &emitter) {
        const Options &options = radio_.options;
        const EmitterSettings &settings = emitter.settings;
        const double sentDb = settings.fullScaleDbm - noiseDbm();
        const bool moved = radio_.rx().moved >= radio_.ticks(options.number("path_step_at"));
        const double pathDb = (options.has("path_loss") ? sentDb - options.number("path_loss") : -options.number("noise_dbfs", -60)) -
                              (moved ? options.number("path_step") : 0);
        const float path = amplitude(pathDb);
        const float leakage = emitter.past == radio_.ownPast() ? amplitude(sentDb - options.number("isolation", kNever)) : 0;
        for (int channel = 0; channel < settings.channels && settings.antennaSwitch.connects(channel); channel++) {
            passTransmitChain(emitter, channel);
            for (size_t start = 0; start < leaving_.size();) {
                const auto [port, end] = portFrom(emitter, channel, start);
                for (size_t row = 0; row < channels_.size(); row++) {
                    const float across = leakage * (static_cast<int>(channels_[row]) == channel ? 1 : kCrossLeakage);
                    const Sample gain = matrix_.gain(matrixRow(row), settings.firstPort + port) * path + across;
                    if (gain == Sample{}) continue;
                    for (size_t n = start; n < end; n++) gathered_[row][n] += gain * leaving_[n];
                }
                start = end;
            }
        }
    }

    // Fills `leaving_` with one channel's samples, after its chain's errors and its carrier leak.
    void passTransmitChain(const HeardEmitter &emitter, int channel) {
        const Sample *ring = emitter.past->sent[channel];
        const Chain &chain = emitter.settings.chains[channel];
        const float late = static_cast<float>(chain.delaySamples);
        for (size_t n = 0; n < leaving_.size(); n++) {
            const Tick at = gatheredFrom_ + static_cast<Tick>(n);
            // A delay this small is a step along the slope.
            const auto rise = [&](Tick span) { return ring[ringIndex(at + span)] - ring[ringIndex(at - span)]; };
            const Sample slope = late == 0 ? Sample{} : rise(1) * 0.92f - rise(2) * 0.36f + rise(3) * 0.15f - rise(4) * 0.05f;
            leaving_[n] = (ring[ringIndex(at)] - slope * late) * chain.gain;
        }
        if (leak_ == Sample{}) return;
        Tone oscillator(emitter.settings.oscillatorHz - emitter.settings.carrierHz, gatheredFrom_, radio_.rateHz);
        for (Sample &sample : leaving_) sample += oscillator.next() * leak_;
    }

    // The port that a channel reaches at a place in `leaving_`, and the place at which that may change.
    std::pair<int, size_t> portFrom(const HeardEmitter &emitter, int channel, size_t start) const {
        const AntennaSwitch &antennaSwitch = emitter.settings.antennaSwitch;
        if (!antennaSwitch.isPresent) return {channel, leaving_.size()};
        const auto levelsAt = [&](size_t n) {
            return emitter.past->gpio.history[ringIndex(gatheredFrom_ + static_cast<Tick>(n) - antennaSwitch.delaySamples)];
        };
        const unsigned levels = levelsAt(start);
        size_t end = start + 1;
        while (end < leaving_.size() && levelsAt(end) == levels) end++;
        return {antennaSwitch.port(channel, levels), end};
    }

    // Moves what was gathered to the receiver's sample times and its carrier, and adds it to `arriving_`.
    void resampleGathered(const EmitterSettings &emitter, Tick first, size_t count) {
        const Side &rx = radio_.rx();
        const double passbandHz = std::min(radio_.rateHz, rx.bandwidthHz > 0 ? rx.bandwidthHz - 2 * std::abs(rx.shiftHz) : kNever);
        if (passbandHz <= 0.6 * radio_.rateHz) return;
        const double start = emitterCount(emitter, first) - static_cast<double>(gatheredFrom_);
        const double step = clockRatio_ / timebase_.ratio * emitter.timebase.ratio * (1 + 1e-6 * emitter.ppm);
        Tone carrier(carrierOffsetHz(emitter), first, radio_.rateHz);
        for (size_t n = 0; n < count; n++) {
            const double position = start + step * static_cast<double>(n);
            const Sample turn = carrier.next();
            for (size_t row = 0; row < channels_.size(); row++)
                arriving_[row][n] += interpolator_.at(gathered_[row].data(), position - chains_[row].delaySamples) * turn;
        }
    }

    // Passes `arriving_` through the receive chains, the thermal noise, the gain and the converter.
    void digitise(Tick first, size_t count, void *const *buffers) {
        const Emitter *own = radio_.isNode() ? radio_.ownPast() : nullptr;
        const float before = converterGain(radio_.earlierRxGainDb);
        const float after = converterGain(radio_.rx().gainDb);
        const Tick changedAt = sampleAt(radio_.rxGainChangedAt);
        Tone dc(-radio_.rx().shiftHz, first, radio_.rateHz);
        for (size_t n = 0; n < count; n++) {
            const Tick sample = first + static_cast<Tick>(n);
            // While a node's board sends, it hears only itself, through the same filters.
            const size_t ownAt = ringIndex(sample - static_cast<Tick>(delaySamples_));
            const auto sends = [&](size_t channel) { return own->sent[channel][ownAt] != Sample{}; };
            const bool isDeaf = own && std::any_of(channels_.begin(), channels_.end(), sends);
            // The radio's own automatic gain steps whenever it likes.
            const float gain = (sample < changedAt ? before : after) * (radio_.automaticGain && sample / 3000 % 2 ? 0.3f : 1.0f);
            const Sample offset = dc.next() * dc_;
            for (size_t row = 0; row < channels_.size(); row++) {
                const Sample signal = isDeaf ? own->sent[channels_[row]][ownAt] * kOwnBurst : arriving_[row][n] * chains_[row].gain;
                const Sample sum = (signal + Sample(noise_(random_), noise_(random_))) * gain + offset;
                static_cast<Sample *>(buffers[row])[n] = {convert(sum.real()), convert(sum.imag())};
            }
        }
    }

    float converterGain(double gainDb) const {
        return amplitude(noiseDbm() - radio_.model.rxFullScaleDbm + gainDb - radio_.model.rxGainDb.maximum());
    }

    float convert(float part) const {
        const float steps = static_cast<float>(1 << (radio_.model.converterBits - 1));
        return std::clamp(std::rint(part * steps), -steps, steps - 1) / steps;
    }

    Radio &radio_;
    const std::vector<size_t> &channels_;
    const Timebase &timebase_;
    double clockRatio_, delaySamples_, cfoHz_;
    Sample dc_, leak_;
    AntennaSwitch ownSwitch_;
    std::mt19937 random_;
    std::normal_distribution<float> noise_{0, static_cast<float>(M_SQRT1_2)};
    ChannelMatrix matrix_;
    std::vector<Chain> chains_;
    std::optional<Wire> wire_;
    Interpolator interpolator_;
    // One channel's signal, and each antenna's sum, at an emitter's samples from the count `gatheredFrom_` on.
    Tick gatheredFrom_ = 0;
    std::vector<Sample> leaving_;
    std::vector<std::vector<Sample>> gathered_;
    // Each antenna's sum over all emitters, at the receiver's samples.
    std::vector<std::vector<Sample>> arriving_;
};
