// Reads a sampled signal between its samples, through a sinc in a Blackman window.
#pragma once

#include <cmath>
#include <cstring>

#include "ring.hpp"

class Interpolator {
public:
    static constexpr int kHalfTaps = 12;

    Interpolator() {
        for (int phase = 0; phase < kPhases; phase++)
            for (int tap = 0; tap < 2 * kHalfTaps; tap++) {
                const double x = M_PI * (tap - (kHalfTaps - 1) - static_cast<double>(phase) / kPhases);
                const double blackman = 0.42 + 0.5 * std::cos(x / kHalfTaps) + 0.08 * std::cos(2 * x / kHalfTaps);
                const float weight = static_cast<float>((x == 0 ? 1 : std::sin(x) / x) * blackman);
                taps_[phase][tap / 2][tap % 2 * 2] = weight;
                taps_[phase][tap / 2][tap % 2 * 2 + 1] = weight;
            }
    }

    // The signal at a position, in samples. It must have `kHalfTaps` samples on each side of that.
    Sample at(const Sample *signal, double position) const {
        const size_t steps = static_cast<size_t>(static_cast<Tick>(position * kPhases + 0.5));
        const size_t whole = steps / kPhases;
        const size_t phase = steps % kPhases;
        if (phase == 0) return signal[whole];
        const Sample *first = signal + whole - (kHalfTaps - 1);
        SamplePair sum{};
        for (int pair = 0; pair < kHalfTaps; pair++) {
            SamplePair samples;
            std::memcpy(&samples, first + 2 * pair, sizeof samples);
            sum += samples * taps_[phase][pair];
        }
        return {sum[0] + sum[2], sum[1] + sum[3]};
    }

private:
    static constexpr int kPhases = 512;

    // The real and imaginary parts of two samples, in one vector register.
    using SamplePair = float __attribute__((vector_size(4 * sizeof(float))));

    SamplePair taps_[kPhases][kHalfTaps];
};
