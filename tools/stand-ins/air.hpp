// The air between the antennas: a flat path with thermal noise. Signals are amplitudes whose square is in milliwatts.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <random>
#include <vector>

#include "settings.hpp"

using Sample = std::complex<float>;

constexpr int kChannels = 2;
// A switch behind one channel has this many ports.
constexpr int kPorts = 4;
// What leaves each transmit port at one instant.
using Emission = std::array<Sample, kPorts>;
// The gain from each transmit port to each of a board's antennas.
using Path = std::array<std::array<Sample, kPorts>, kChannels>;

inline float amplitude(double decibels) { return static_cast<float>(std::pow(10.0, decibels / 20)); }
inline float pathAmplitude() { return amplitude(-numberSetting("PATH_LOSS", 30)); }

class Air {
public:
    Air() : noise_(kNoiseSamples) {
        const float loss = pathAmplitude();
        // The path is symmetric, and so reciprocal. Each channel hears its twin best.
        for (int antenna = 0; antenna < kChannels; antenna++)
            for (int port = 0; port < kPorts; port++) {
                const Sample toTwin = std::polar(1.0f, 0.7f * antenna);
                const Sample toOther = std::polar(0.35f, 1.0f + antenna + port);
                path_[antenna][port] = loss * (antenna == port ? toTwin : toOther);
            }
        std::normal_distribution<float> normal(0, M_SQRT1_2);
        for (Sample &sample : noise_) sample = {normal(random_), normal(random_)};
    }

    void setSampleRate(double rateHz) { thermal_ = amplitude(kNoiseDbmPerHz + 10 * std::log10(std::max(rateHz, 1.0))); }

    // The path of one board to itself, or between two.
    const Path &path() const { return path_; }

    Sample arriving(int antenna, const Emission &sent, const Path &path) {
        Sample sum = unitNoise() * thermal_;
        for (int port = 0; port < kPorts; port++) sum += path[antenna][port] * sent[port];
        return sum;
    }

    // Picking from a table is much cheaper than drawing each sample.
    Sample unitNoise() { return noise_[random_() % kNoiseSamples]; }

private:
    // Thermal noise at a noise figure of 6 dB.
    static constexpr double kNoiseDbmPerHz = -174 + 6;
    static constexpr size_t kNoiseSamples = 65521;

    Path path_;
    float thermal_ = 0;
    std::minstd_rand random_;
    std::vector<Sample> noise_;
};

// Rounds to a converter's whole numbers, clips at its full scale, and returns the result as 16 bits.
inline uint32_t convert(float value, float fullScale) {
    return static_cast<uint16_t>(std::lrint(std::clamp(value, -fullScale, fullScale - 1)));
}
