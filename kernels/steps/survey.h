// The tallies from which a stream's noise is judged. Twin: backends/numpy/survey.py.
#pragma once
#include "neighbours.h"
#include "step.h"

namespace {

template <class T> struct SpikeCount : StepDefaults {
    static constexpr Kind kind = Kind::Tally;
    static constexpr int counters = 1;
    using In = Inputs<Input<T, T, 1>>;
    struct Params {
        float floor, every;
    };

    static AT2FF_INLINE bool skips(const Params& p, int row) { return row % int(p.every) != int(p.every) / 2; }

    template <class W> static AT2FF_INLINE void count(const Params& p, u8 (&hits)[counters], W w) {
        const Standing<T> s(w);
        hits[0] = s.is_spike(greater(s.above, s.below), T(p.floor));
    }
};

template <class T> struct Spikes : StepDefaults {
    static constexpr Kind kind = Kind::Tally;
    static constexpr int counters = 3;
    using In = Inputs<Input<T, T, 2>>;
    struct Params {
        float floor, pepper, salt, bright, dark;
    };

    template <class W> static AT2FF_INLINE void count(const Params& p, u8 (&hits)[counters], W w) {
        const Standing<T> s(w);
        const T own = w(0, 0), floor = T(p.floor), pepper = T(p.pepper), salt = T(p.salt);
        const bool spike = s.is_spike(s.out(p.bright, p.dark), floor);
        const T high = greater(greater(w(-2, 0), w(2, 0)), greater(w(0, -2), w(0, 2)));
        const T low = lesser(lesser(w(-2, 0), w(2, 0)), lesser(w(0, -2), w(0, 2)));
        hits[0] = spike;
        hits[1] = spike & (greater(excess(own, high), excess(low, own)) > floor);
        hits[2] = spike & (own != pepper) & (own != salt) & (s.low != pepper) & (s.high != salt);
    }
};

template <class T> struct Levels : StepDefaults {
    static constexpr Kind kind = Kind::Tally;
    static constexpr int counters = 4;
    using In = Inputs<Input<T, T, 1>>;
    struct Params {
        float floor, pepper, salt;
    };

    template <class W> static AT2FF_INLINE void count(const Params& p, u8 (&hits)[counters], W w) {
        repeat<2>(2, [&](int i) AT2FF_LAMBDA {
            const T level = T(i ? p.salt : p.pepper);
            const bool chance = lesser(distance(w(-1, 0), level), distance(w(0, -1), level)) > T(p.floor);
            hits[i] = chance & (w(0, 0) == level);
            hits[2 + i] = chance;
        });
    }
};

template <class T> struct Ringing : StepDefaults {
    static constexpr Kind kind = Kind::Tally;
    static constexpr int counters = 5;
    using In = Inputs<Input<T, T, 1>>;
    struct Params {
        float floor, dark_end, bright_end, per_level;
    };

    template <class W> static AT2FF_INLINE void count(const Params& p, u8 (&hits)[counters], W w) {
        const Standing<T> s(w);
        const bool spike = s.is_spike(greater(s.above, s.below), T(p.floor)), bright = s.above > 0;
        const T sides = midway(midway(w(-1, 0), w(1, 0)), midway(w(0, -1), w(0, 1)));
        const T corners = midway(midway(w(-1, -1), w(1, 1)), midway(w(1, -1), w(-1, 1)));
        const auto bend = [&](int x, int y) AT2FF_LAMBDA {  // along the side of the ring through (x, y)
            return distance(w(x, y), midway(w(x + y, y + x), w(x - y, y - x)));
        };
        const T rough = midway(lesser(bend(0, -1), bend(0, 1)), lesser(bend(-1, 0), bend(1, 0)));
        hits[0] = spike;
        hits[1] = spike & ((w(0, 0) < T(p.dark_end)) | (w(0, 0) > T(p.bright_end)));
        hits[2] = spike & (sides != corners) & ((sides > corners) == bright);
        hits[3] = spike & (sides != corners) & ((sides > corners) != bright);
        // A column of a cell has at most 16 spikes of either sign that are this calm, so a byte holds the sum.
        const u8 levels = sizeof(T) == 1 ? u8(lesser(rough, T(15))) : u8(int(lesser(rough * p.per_level, 15.f)));
        hits[4] = spike ? levels : 0;
    }
};

}  // namespace
