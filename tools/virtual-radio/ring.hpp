// The rings that hold a value for each recent and coming sample of a board, indexed by its count.
#pragma once

#include <algorithm>
#include <complex>

#include "timebase.hpp"

using Sample = std::complex<float>;

// Half the ring is the past, and half is the future. No buffer is deeper than a quarter of it.
constexpr Tick kRingSamples = 1 << 21;

inline size_t ringIndex(Tick count) { return static_cast<size_t>(count & (kRingSamples - 1)); }

// Sets the values from `first` up to `end`. One turn covers the whole ring, however long the span is.
template <typename Value>
void fillRing(Value *ring, Tick first, Tick end, Value value) {
    for (first = std::max(first, end - kRingSamples); first < end;) {
        const Tick part = std::min(end - first, kRingSamples - static_cast<Tick>(ringIndex(first)));
        std::fill_n(ring + ringIndex(first), part, value);
        first += part;
    }
}
