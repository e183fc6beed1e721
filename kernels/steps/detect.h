// The steps that flag damaged pixels: 0 is good, 255 is lost. Twin: backends/numpy/detect.py.
#pragma once
#include "neighbours.h"
#include "step.h"

namespace {

struct Flags : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using Out = u8;
};

// Samples at pepper or salt, unless more of their kind surround them than noise can explain.
template <class T> struct Impulses : Flags {
    using In = Inputs<Input<T, T, 2>, Coarse<u8>>;
    struct Params {
        float pepper, salt, bright, dark;
    };

    template <class W, class Limit> static AT2FF_INLINE u8 at(const Params& p, W w, Limit limit) {
        const T own = w(0, 0);
        u8 company[2] = {};  // two sums, which run side by side
        repeat<25>(25, [&](int i) AT2FF_LAMBDA {
            if (i != 12) company[i % 2] -= w(i % 5 - 2, i / 5 - 2) == own ? u8(255) : u8(0);
        });
        const u8 salt = own == T(p.salt) ? only_if<u8>(255, p.bright) : 0;
        const u8 pepper = own == T(p.pepper) ? only_if<u8>(255, p.dark) : 0;
        return u8(company[0] + company[1]) < limit(0, 0) ? u8(salt | pepper) : 0;
    }
};

// A graded flag from the pixel's distance to the type-2 footprint of its neighbours: their whole
// span is the upper membership, and their middle four the lower one. Evidence counts in 16ths of a sample.
template <class T> struct Outliers : Flags {
    using In = Inputs<Input<T, T, 1>, Input<T, T, 0>, Input<T, T, 1>, Coarse<u8>>;
    using Sum = typename Either<sizeof(T) == 1, u16, int>::Type;
    struct Params {
        float upper, lower, line, line_limit, floor, spread, headroom, pepper, salt, change, doubt, ramp, bright, dark;
    };

    template <class W, class One, class Gate>
    static AT2FF_INLINE u8 at(const Params& p, W around, One sample, W previous, Gate gate) {
        const auto times = [](float figure, Sum v) AT2FF_LAMBDA { return Sum(Sum(int(16 * figure + 0.5f)) * v); };
        const T own = sample(0, 0);
        Neighbours<T> n(around);
        T off_line = distance(own, midway(n.v[0], n.v[7]));
        repeat<4>(4,
                  [&](int i) AT2FF_LAMBDA { off_line = lesser(off_line, distance(own, midway(n.v[i], n.v[7 - i]))); });
        sort(n.v);
        Sum evidence = times(p.upper, beyond(own, n.v[0], n.v[7])) + times(p.lower, beyond(own, n.v[2], n.v[5])) +
                       times(p.line, off_line);
        evidence = lesser(evidence, times(p.line_limit, off_line));  // a thin line is picture
        // So is a detail that was there before, in surroundings that have not moved.
        const auto moved = [&](int dx, int dy) AT2FF_LAMBDA {
            return lesser(distance(around(dx, dy), previous(dx, dy)), distance(around(-dx, -dy), previous(-dx, -dy)));
        };
        const T change = greater(distance(own, previous(0, 0)), greater(moved(1, 0), moved(0, 1)));
        evidence = lesser(evidence, Sum(times(p.change, change) + times(p.doubt, evidence >> 4)));

        const bool bright = own > n.v[4];
        const T to_salt = excess(T(p.salt), own), to_pepper = excess(own, T(p.pepper));
        const T headroom = bright ? to_salt : to_pepper;
        const u8 most = gate(0, 0) & (bright ? only_if<u8>(255, p.bright) : only_if<u8>(255, p.dark));
        const Sum bar =
            times(lesser(p.floor, 10.f * T(-1)), 1) + times(p.spread, T(n.v[5] - n.v[2])) + times(p.headroom, headroom);
        const int flag = int(excess(evidence, bar) * (255 * p.ramp) / bar + 0.5f);
        return lesser(u8(lesser(flag, 255)), most);
    }
};

}  // namespace
