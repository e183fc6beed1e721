// The eight samples around a pixel, and what the detecting steps ask of them.
#pragma once
#include "core.h"

namespace {

template <class T> constexpr bool kIsFloat = sizeof(T) == 4;

// How far a exceeds b, or 0; and how far apart they are. Both stay within an unsigned type.
template <class T> AT2FF_INLINE T excess(T a, T b) { return T(greater(a, b) - b); }
template <class T> AT2FF_INLINE T distance(T a, T b) { return T(greater(a, b) - lesser(a, b)); }

// How far a sample lies outside a span.
template <class T> AT2FF_INLINE T beyond(T own, T low, T high) { return greater(excess(own, high), excess(low, own)); }

// Nonzero if a exceeds b. It is a whole number as wide as the samples, which keeps a vector's lanes in step.
template <class T> AT2FF_INLINE auto exceeds(T a, T b) {
    if constexpr (kIsFloat<T>) return int(a > b);
    else return excess(a, b);
}

// v where a parameter is 1, and 0 where it is 0, for v >= 0.
template <class T> AT2FF_INLINE T only_if(T v, float on) {
    if constexpr (kIsFloat<T>) return v * on;
    else return T(v & T(-int(on)));
}

// The mean of two samples; an integer's half rounds up.
template <class T> AT2FF_INLINE T midway(T a, T b) {
    if constexpr (kIsFloat<T>) return 0.5f * (a + b);
    else return T((a + b + 1) >> 1);
}

// Offsets 0 to 3 are the four directions, and 7 - i is opposite i.
AT2FF_INLINE constexpr int neighbour_dx(int i) { return (i + (i > 3)) % 3 - 1; }
AT2FF_INLINE constexpr int neighbour_dy(int i) { return (i + (i > 3)) / 3 - 1; }

template <class T> struct Span {
    T low, high;
};

template <class T> struct Neighbours {
    T v[8];

    template <class W> AT2FF_INLINE explicit Neighbours(W w) {
        repeat<8>(8, [&](int i) AT2FF_LAMBDA { v[i] = w(neighbour_dx(i), neighbour_dy(i)); });
    }

    // From the second lowest to the second highest. It takes half the comparisons that sorting would.
    AT2FF_INLINE Span<T> without_one_at_each_end() const {
        T lowest = lesser(v[0], v[7]), highest = greater(v[0], v[7]);
        Span<T> second = {highest, lowest};
        repeat<3>(3, [&](int i) AT2FF_LAMBDA {
            const T low = lesser(v[1 + i], v[6 - i]), high = greater(v[1 + i], v[6 - i]);
            second.low = lesser(greater(lowest, low), lesser(second.low, high));
            second.high = greater(lesser(highest, high), greater(second.high, low));
            lowest = lesser(lowest, low), highest = greater(highest, high);
        });
        return second;
    }

    AT2FF_INLINE Span<T> without_two_at_each_end() const {
        Neighbours sorted = *this;
        sort(sorted.v);
        return {sorted.v[2], sorted.v[5]};
    }
};

// The span of the eight neighbours, and how far the pixel stands out of it.
template <class T> struct Standing {
    T low, high, above, below;

    template <class W> AT2FF_INLINE explicit Standing(W w) {
        const Neighbours<T> n(w);
        low = high = n.v[0];
        repeat<8>(8, [&](int i) AT2FF_LAMBDA { low = lesser(low, n.v[i]), high = greater(high, n.v[i]); });
        above = excess(w(0, 0), high);
        below = excess(low, w(0, 0));
    }

    AT2FF_INLINE T out(float bright, float dark) const { return greater(only_if(above, bright), only_if(below, dark)); }

    // The survey's test. Pictures seldom pass it, and noise of any density does.
    AT2FF_INLINE bool is_spike(T out, T floor) const {
        return excess(out, floor) > lesser(T(high - low), T(2 * floor));
    }
};

}  // namespace
