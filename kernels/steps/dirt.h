// Wide damage without the networks, for a machine in a hurry. Twin: backends/numpy/dirt.py.
#pragma once
#include "neighbours.h"
#include "step.h"

namespace {

constexpr int kWidestRing = 6;

template <class T> AT2FF_INLINE T saturated_sum(T a, T b) { return T(lesser(a, T(~b)) + b); }

template <class T, class W> AT2FF_INLINE Neighbours<T> sorted_ring(W w, int radius) {
    Neighbours<T> ring([&](int dx, int dy) AT2FF_LAMBDA { return w(radius * dx, radius * dy); });
    sort(ring.v);
    return ring;
}

// How far a sample stands off a ring around it and off the previous frame, beyond what that ring has changed by.
template <class T> struct Dirt : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, kWidestRing>, Input<T, T, kWidestRing>>;
    using Out = T;
    struct Params {
        float radius, floor, is_dashed, motion;
    };

    template <class W> static AT2FF_INLINE T at(const Params& p, W w, W previous) {
        const int r = lesser(int(p.radius), kWidestRing);
        const Neighbours<T> ring = sorted_ring<T>(w, r);
        T moved[4];
        repeat<4>(4, [&](int i) AT2FF_LAMBDA {
            const int dx = i % 2 ? r : -r, dy = i / 2 ? r : -r;
            moved[i] = distance(w(dx, dy), previous(dx, dy));
        });
        sort(moved);
        const T low = p.is_dashed > 0 ? ring.v[2] : ring.v[1], high = p.is_dashed > 0 ? ring.v[5] : ring.v[6];
        T least = lesser(low, previous(0, 0)), most = greater(high, previous(0, 0)), margin = moved[2];
        repeat<4>(4, [&](int i) AT2FF_LAMBDA {
            const T beside = previous(i < 2 ? 2 * i - 1 : 0, i < 2 ? 0 : 2 * i - 5);
            least = lesser(least, beside), most = greater(most, beside);
        });
        repeat<3>(3, [&](int i) AT2FF_LAMBDA { margin = saturated_sum(margin, only_if(margin, p.motion > (1 << i))); });
        return excess(excess(beyond(w(0, 0), least, most), margin), T(p.floor));
    }
};

// Draws a sample to the previous frame, within its ring: by four times its own dirt, or by a neighbour's.
template <class T> struct RemoveDirt : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, kWidestRing>, Input<T, T, 0>, Input<T, T, 1>>;
    using Out = T;
    struct Params {
        float radius, bright, dark;
    };

    template <class W, class One, class Near> static AT2FF_INLINE T at(const Params& p, W w, One previous, Near dirt) {
        const Neighbours<T> ring = sorted_ring<T>(w, lesser(int(p.radius), kWidestRing));
        const T own = w(0, 0), estimate = bounded(previous(0, 0), ring.v[2], ring.v[5]);
        const T twice = saturated_sum(dirt(0, 0), dirt(0, 0)),
                reach = greater(saturated_sum(twice, twice), Standing<T>(dirt).high);
        const T down = only_if(lesser(excess(own, estimate), reach), p.bright);
        return T(own - down + only_if(lesser(excess(estimate, own), reach), p.dark));
    }
};

}  // namespace
