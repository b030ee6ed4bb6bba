// The cheap path of `wire=1`: joins column n to row n, to the nearest sample, with stored noise and nothing else.
#pragma once

#include <random>
#include <vector>

#include "air.hpp"

class Wire {
public:
    explicit Wire(unsigned seed) : random_(seed), noise_(kNoiseSamples) {
        std::normal_distribution<float> normal(0, static_cast<float>(1e-3 * M_SQRT1_2));
        for (Sample &sample : noise_) sample = {normal(random_), normal(random_)};
    }

    // Writes `count` samples of a row, of which the first left the transmitters at `airTime`.
    void receive(const std::vector<HeardEmitter> &emitters, int row, double airTime, size_t count, Sample *output) {
        for (size_t done = 0; done < count;) {
            const size_t offset = random_() % (kNoiseSamples / 2);
            const size_t part = std::min(count - done, kNoiseSamples - offset);
            // The first signal is added to the noise as that is copied, which saves a pass over the samples.
            const Sample *sum = &noise_[offset];
            for (const HeardEmitter &emitter : emitters) {
                const int channel = row - emitter.settings.firstPort;
                if (channel < 0 || channel >= emitter.settings.channels) continue;
                const Tick first = std::llround(emitter.settings.timebase.exactCount(airTime)) + static_cast<Tick>(done);
                add(emitter.past->sent[channel], first, part, sum, output + done);
                sum = output + done;
            }
            if (sum != output + done) std::copy_n(sum, part, output + done);
            done += part;
        }
    }

private:
    static constexpr size_t kNoiseSamples = 1 << 13;

    static void add(const Sample *ring, Tick first, size_t count, const Sample *others, Sample *output) {
        const auto join = [](Sample signal, Sample other) { return signal * 0.5f + other; };
        const size_t at = ringIndex(first);
        const size_t beforeWrap = std::min(count, kRingSamples - at);
        std::transform(ring + at, ring + at + beforeWrap, others, output, join);
        std::transform(ring, ring + (count - beforeWrap), others + beforeWrap, output + beforeWrap, join);
    }

    std::mt19937 random_;
    std::vector<Sample> noise_;
};
