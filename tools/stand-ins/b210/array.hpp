// The air between three boards. A and B are an array, with ports 0 and 1 and ports 2 and 3, and C is at the far end.
#pragma once

#include "board.hpp"

class ArrayChannel {
public:
    ArrayChannel() {
        // The columns point at the corners of a tetrahedron, as far apart as four can be in two dimensions, and differ in strength.
        const float kStrengths[kPorts] = {1.0f, 0.8f, 0.9f, 0.7f};
        for (int port = 0; port < kPorts; port++) {
            const float share = port == 0 ? 1 : 1.0f / 3;
            const float turn = static_cast<float>(2 * M_PI / 3 * port);
            const Sample gain = std::polar(pathAmplitude() * kStrengths[port], 0.7f * port);
            // The sum and the difference spread each column over both antennas.
            const Sample first = std::sqrt(share / 2);
            const Sample second = std::polar(std::sqrt((1 - share) / 2), turn);
            toFarEnd_[0][port] = gain * (first + second);
            toFarEnd_[1][port] = gain * (first - second);
            // The way back is reciprocal.
            for (int antenna = 0; antenna < kChannels; antenna++) toArray_[port / kChannels][port % kChannels][antenna] = toFarEnd_[antenna][port];
        }
    }

    // Gives each board one sample on each channel.
    void receive(Board &a, Board &b, Board &farEnd, Air &air) const {
        Emission fromArray = farEnd.arrivingFrom(a);
        const Emission &fromB = farEnd.arrivingFrom(b);
        for (int channel = 0; channel < kChannels; channel++) fromArray[kChannels + channel] += fromB[channel];
        farEnd.receive(fromArray, toFarEnd_, air);
        a.receive(a.arrivingFrom(farEnd), toArray_[0], air);
        b.receive(b.arrivingFrom(farEnd), toArray_[1], air);
    }

private:
    Path toFarEnd_{}, toArray_[2]{};
};
