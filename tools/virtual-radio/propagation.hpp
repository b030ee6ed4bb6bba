// From the air to a receiver's samples. It shares no code with Linewave's own simulator.
//
// Signals are in units of the receiver's thermal noise until the receive gain turns them into the converter's.
#pragma once

#include <cmath>
#include <random>
#include <sstream>
#include <vector>

#include "radio.hpp"

class Propagation {
public:
    static constexpr int kHalfTaps = 12;

    explicit Propagation(Radio &radio)
        : radio_(radio),
          clockRatio_(1 / (1 + 1e-6 * radio.options.number("ppm"))),
          delaySamples_(radio.options.number("delay", radio.model.loopDelaySamples(radio.rateHz))),
          cfoHz_(radio.options.number("cfo")),
          dc_(static_cast<float>(radio.options.number("dc")), static_cast<float>(-radio.options.number("dc"))),
          leak_(static_cast<float>(radio.options.number("leak"))),
          switched_(radio.options.number("switch") != 0),
          gpioDelay_(radio.ticks(radio.options.number("gpio_delay", 6e-6)) - radio.model.txDelaySamples()),
          random_(static_cast<unsigned>(radio.options.number("seed", 1))) {
        // A row for each receive channel, of real and imaginary parts. By default each is wired to its twin.
        std::ifstream file(radio.options.text("channel"));
        for (int row = 0; row < kMaxChannels; row++) {
            std::string line;
            if (!std::getline(file, line)) gains_[row][row] = file.is_open() ? 0.0f : 0.5f;
            std::istringstream numbers(line);
            float re, im;
            for (int port = 0; port < kMaxChannels && numbers >> re >> im; port++) gains_[row][port] = {re, im};
        }
        // The file has the forward channel. A node that receives on another connector has other antennas.
        const bool isReciprocal = !radio.model.isUsrp() || radio.rx().antenna == "TX/RX";
        for (int row = 0; row < kMaxChannels && radio.listensTo(); row++)
            for (int port = 0; port < row && isReciprocal; port++) std::swap(gains_[row][port], gains_[port][row]);
        for (size_t channel = 0; channel < kMaxChannels; channel++) chains_[channel] = radio.chain(SOAPY_SDR_RX, channel);
        if (radio.options.number("wire") != 0)
            std::generate_n(std::back_inserter(wireNoise_), kWireNoiseSamples, [&] { return Sample(noise_(random_), noise_(random_)) * 1e-3f; });
        for (int phase = 0; phase <= kPhases; phase++)
            for (int tap = 0; tap < 2 * kHalfTaps; tap++) {
                const double x = M_PI * (tap - (kHalfTaps - 1) - static_cast<double>(phase) / kPhases), w = x / kHalfTaps;
                const double blackman = 0.42 + 0.5 * std::cos(w) + 0.08 * std::cos(2 * w);
                taps_[phase][tap] = static_cast<float>((x == 0 ? 1 : std::sin(x) / x) * blackman);
            }
    }

    // The time on the air at which a receiver's sample left the transmitter, and the reverse.
    double airTime(Tick sample) const { return static_cast<double>(sample) * clockRatio_ - delaySamples_; }
    Tick sampleAt(Tick time) const { return static_cast<Tick>(static_cast<double>(time) / clockRatio_); }

    // Writes `count` samples of each channel, all of which must lie in the air's past.
    void receive(const Emitter &emitter, Tick first, size_t count, const std::vector<size_t> &channels, void *const *buffers) {
        if (!wireNoise_.empty()) return receiveByWire(first, count, channels, buffers);
        const Side &rx = radio_.rx();
        emitterClock_ = 1 + 1e-6 * emitter.ppm;
        gather(emitter, first, count, channels);
        const auto own = radio_.air.past().sent[radio_.sendsIn()];
        const bool isNode = radio_.isNode();
        const double tunedHz = rx.oscillatorHz + rx.shiftHz;
        const double offsetHz = cfoHz_ - emitter.cfoHz + (tunedHz > 0 && emitter.carrierHz > 0 ? emitter.carrierHz - tunedHz : 0);
        const double passbandHz = std::min(radio_.rateHz, rx.bandwidthHz > 0 ? rx.bandwidthHz - 2 * std::abs(rx.shiftHz) : kNever);
        const float heard = std::abs(offsetHz) < radio_.rateHz / 2 && passbandHz > 0.6 * radio_.rateHz ? 1 : 0;
        const float before = converterGain(radio_.earlierRxGainDb), after = converterGain(rx.gainDb);
        const Tick changedAt = sampleAt(radio_.rxGainChangedAt);
        Tone carrier(offsetHz, first, radio_.rateHz), dc(-rx.shiftHz, first, radio_.rateHz);
        for (size_t n = 0; n < count; n++) {
            const Tick sample = first + static_cast<Tick>(n);
            // While a node sends, it hears only itself, through the same filters.
            const size_t ownAt = ringIndex(sample - static_cast<Tick>(delaySamples_));
            const auto sends = [&](size_t channel) { return own[channel][ownAt] != Sample{}; };
            const bool isDeaf = isNode && std::any_of(channels.begin(), channels.end(), sends);
            // The radio's own automatic gain steps whenever it likes.
            const float gain = (sample < changedAt ? before : after) * (radio_.automaticGain && sample / 3000 % 2 ? 0.3f : 1.0f);
            const Sample turn = carrier.next() * heard, offset = dc.next() * dc_;
            for (size_t row = 0; row < arriving_.size(); row++) {
                const Chain &chain = chains_[channels[row]];
                const double time = emitterTime(sample) - chain.delaySamples, whole = std::floor(time);
                const float *taps = taps_[std::lround((time - whole) * kPhases)];
                const Sample *from = &arriving_[row][static_cast<size_t>(static_cast<Tick>(whole) - (kHalfTaps - 1) - gatheredFrom_)];
                Sample sum{};
                for (int tap = 0; tap < 2 * kHalfTaps; tap++) sum += from[tap] * taps[tap];
                sum = isDeaf ? own[channels[row]][ownAt] * kOwnBurst : sum * chain.gain;
                sum = (sum * turn + Sample(noise_(random_), noise_(random_))) * gain + offset;
                static_cast<Sample *>(buffers[row])[n] = {convert(sum.real()), convert(sum.imag())};
            }
        }
    }

private:
    static constexpr int kPhases = 512;
    static constexpr double kThermalDbmPerHz = -174, kNoiseFigureDb = 6;
    // The board's leakage between different channels, against that from a channel to its twin.
    static constexpr float kCrossLeakage = 0.1f;

    // A node's own burst, against its thermal noise.
    static constexpr float kOwnBurst = 1e4f;

    static constexpr size_t kWireNoiseSamples = 1 << 13;

    // Joins each channel to its twin with stored noise and nothing else, which costs next to nothing.
    void receiveByWire(Tick first, size_t count, const std::vector<size_t> &channels, void *const *buffers) {
        for (size_t row = 0; row < channels.size(); row++)
            for (size_t done = 0, part; done < count; done += part) {
                const size_t at = ringIndex(first + static_cast<Tick>(done) - static_cast<Tick>(delaySamples_));
                const size_t offset = random_() % (kWireNoiseSamples / 2);
                part = std::min({count - done, kRingSamples - at, kWireNoiseSamples - offset});
                const Sample *sent = &radio_.air.past().sent[radio_.listensTo()][channels[row]][at];
                std::transform(sent, sent + part, &wireNoise_[offset], static_cast<Sample *>(buffers[row]) + done,
                               [](Sample signal, Sample noise) { return signal * 0.5f + noise; });
            }
    }

    double emitterTime(Tick sample) const { return airTime(sample) * emitterClock_; }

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

    float converterGain(double gainDb) const {
        return amplitude(noiseDbm() - radio_.model.rxFullScaleDbm + gainDb - radio_.model.rxGainDb.maximum());
    }

    float convert(float part) const {
        const float steps = static_cast<float>(1 << (radio_.model.converterBits - 1));
        return std::clamp(std::nearbyint(part * steps), -steps, steps - 1) / steps;
    }

    // Sums what reaches each antenna during `count` samples, over the air and across the board.
    void gather(const Emitter &emitter, Tick first, size_t count, const std::vector<size_t> &channels) {
        const Options &options = radio_.options;
        const AirState &air = radio_.air.past();
        const double sentDb = emitter.fullScaleDbm - noiseDbm();
        const bool moved = radio_.rx().moved >= radio_.ticks(options.number("path_step_at"));
        const double pathDb = (options.has("path_loss") ? sentDb - options.number("path_loss") : -options.number("noise_dbfs", -60)) -
                              (moved ? options.number("path_step") : 0);
        const bool sameBoard = emitter.pid == getpid() && emitter.radio == &radio_;
        const float path = amplitude(pathDb), leakage = sameBoard ? amplitude(sentDb - options.number("isolation", kNever)) : 0;
        gatheredFrom_ = static_cast<Tick>(std::floor(emitterTime(first))) - kHalfTaps - 1;
        arriving_.resize(channels.size());
        for (auto &row : arriving_) row.assign(count + count / 500 + 2 * kHalfTaps + 4, Sample{});
        for (int port = 0; port < (switched_ ? 1 : emitter.channels); port++) {
            const Sample *ring = air.sent[radio_.listensTo()][port];
            const Chain &chain = emitter.chains[port];
            const float late = static_cast<float>(chain.delaySamples);
            Tone oscillator(emitter.oscillatorHz - emitter.carrierHz, gatheredFrom_, radio_.rateHz);
            for (size_t n = 0; n < arriving_[0].size(); n++) {
                const Tick at = gatheredFrom_ + static_cast<Tick>(n);
                // A delay this small is a step along the slope.
                const auto rise = [&](Tick span) { return ring[ringIndex(at + span)] - ring[ringIndex(at - span)]; };
                const Sample slope = late == 0 ? Sample{} : rise(1) * 0.92f - rise(2) * 0.36f + rise(3) * 0.15f - rise(4) * 0.05f;
                const Sample sent = (ring[ringIndex(at)] - slope * late) * chain.gain + oscillator.next() * leak_;
                const int antenna = switched_ ? air.pinsAt[ringIndex(at - gpioDelay_)] % kMaxChannels : port;
                for (size_t row = 0; row < channels.size(); row++) {
                    const float across = leakage * (static_cast<int>(channels[row]) == port ? 1 : kCrossLeakage);
                    arriving_[row][n] += (gains_[channels[row]][antenna] * path + across) * sent;
                }
            }
        }
    }

    Radio &radio_;
    double clockRatio_, delaySamples_, cfoHz_, emitterClock_ = 1;
    Chain chains_[kMaxChannels];
    Sample dc_, leak_;
    bool switched_;
    Tick gpioDelay_;
    std::mt19937 random_;
    std::vector<Sample> wireNoise_;
    std::normal_distribution<float> noise_{0, static_cast<float>(M_SQRT1_2)};
    Sample gains_[kMaxChannels][kMaxChannels] = {};
    float taps_[kPhases + 1][2 * kHalfTaps];
    Tick gatheredFrom_ = 0;
    std::vector<std::vector<Sample>> arriving_;
};
