// How a board's samples lie in air time.
//
// There are three scales, all in sample periods. Air time is common to all boards. A board's count numbers its own samples,
// and never jumps by a whole one. Its timestamp is the count plus whatever its clock was set to.
#pragma once

#include <cmath>
#include <cstdint>

using Tick = std::int64_t;

struct Timebase {
    // The board's samples in one period of air time, and its count at air time 0.
    double ratio = 1, countAtZero = 0;
    Tick stampMinusCount = 0;

    double exactCount(double airTime) const { return airTime * ratio + countAtZero; }
    double exactAirTime(double count) const { return (count - countAtZero) / ratio; }

    // The sample that is under way at an air time, and the period of air time in which a sample begins.
    Tick count(Tick airTime) const { return wholePart(exactCount(static_cast<double>(airTime))); }
    Tick airTime(Tick count) const { return wholePart(exactAirTime(static_cast<double>(count))); }

private:
    // Rounding errors must not turn a whole number of samples into the one before it.
    static Tick wholePart(double samples) { return static_cast<Tick>(std::floor(samples + 1e-4)); }
};
