// The steps that replace flagged pixels from good ones. Twin: backends/numpy/fill.py.
#pragma once
#include "fuzzy_mean.h"
#include "neighbours.h"
#include "step.h"

namespace {

constexpr int kVotingHalf = 15;

struct FillParams {
    float epsilon, corner, reach, fallback, vote, pepper, salt;
};

// AT-2FF's weighted mean over the unflagged samples, nearer ones counting more, blended by the flag.
template <class T, int Half, bool Fuzzy = true> struct Fill : OnMarked {
    static constexpr int side = 2 * Half + 1, N = side * side - 1, dense_above = Fuzzy ? 100 : 20;
    static constexpr bool searches = true, in_floats = true;
    using In = Inputs<Input<T, float, Half>, Input<u8, float, Half>>;
    using Out = T;
    using Params = FillParams;

    // A lost sample may be NaN, so it is left out by choice and not by a weight of 0.
    static AT2FF_INLINE float usable(float v, float flag) { return kIsFloat<T> && flag == 255 ? 0.f : v; }

    static AT2FF_INLINE float blend(float own, float flag, float estimate) {
        return estimate + (255.f - flag) * (1.f / 255) * (usable(own, flag) - estimate);
    }

    template <class W> static AT2FF_INLINE float at(const Params& p, W w, W flags) {
        Samples<N> s;
        float total = 0, sum = 0;
        repeat<N>(N, [&](int i) AT2FF_LAMBDA {
            const int place = i + (i >= N / 2), dx = place % side - Half, dy = place / side - Half;
            const float nearness = dx * dx + dy * dy == 2 ? p.corner : 1.f / float(dx * dx + dy * dy);
            s.value[i] = usable(w(dx, dy), flags(dx, dy));
            total += s.weight[i] = (255.f - flags(dx, dy)) * nearness;
            sum += s.weight[i] * s.value[i];
        });
        const float estimate = Fuzzy ? fuzzy_mean<N>(s, N, p.epsilon) : sum / greater(total, 1e-20f);
        const float filled = blend(w(0, 0), flags(0, 0), estimate);
        return total > 0 ? filled : kUndecided;
    }

    template <class A, class B> static AT2FF_INLINE float search(const Params& p, int x, int y, A a, B flags) {
        Samples<8 * kLargestHalf + 1> s;
        int goods = 0;
        for (int ring = Half + 1; ring <= lesser(int(p.reach), kLargestHalf) && !goods; ++ring)
            each_on_ring(x, y, ring, a.width, a.height, [&](int u, int v) AT2FF_LAMBDA {
                const int flag = flags(u, v);
                if (flag == 255) return;
                s.value[goods] = a(u, v);
                s.weight[goods++] = float(255 - flag) / float((u - x) * (u - x) + (v - y) * (v - y));
            });
        if (goods) return blend(a(x, y), flags(x, y), fuzzy_mean<0>(s, goods, p.epsilon));
        if (p.vote == 0) return p.fallback;
        // So wide a region with no good sample is truly black or white: the commoner level tells which.
        int lead = 0;
        for (int v = greater(y - kVotingHalf, 0); v <= lesser(y + kVotingHalf, a.height - 1); ++v)
            for (int u = greater(x - kVotingHalf, 0); u <= lesser(x + kVotingHalf, a.width - 1); ++u)
                lead += int(a(u, v) == T(p.salt)) - int(a(u, v) == T(p.pepper));
        return lead > 0 ? p.salt : lead < 0 ? p.pepper : a(x, y);
    }
};

template <class T> using Seed = Fill<T, 1, false>;
template <class T> using Fill3 = Fill<T, 1>;
template <class T> using Fill5 = Fill<T, 2>;

// Puts back the strokes of lettering: samples with like ones joined to them, here and in an earlier plane.
template <class T> struct KeepStrokes : OnMarked {
    static constexpr int dense_above = 100;
    using In = Inputs<Input<T, T, 0>, Input<u8, u8, 0>, Input<T, T, 2>, Input<T, T, 2>>;
    using Out = T;
    struct Params {
        float company, tolerance;
    };

    template <class One, class F, class W> static AT2FF_INLINE T at(const Params& p, One filled, F, W now, W before) {
        const T own = now(0, 0), tolerance = lesser(T(p.tolerance), T((distance(own, filled(0, 0)) + 2) / 3));
        T likes[3] = {};  // itself, its neighbours, and the ring around them
        T earlier = 0;    // alike in the earlier plane: after a cut, its ground may be of any level
        repeat<25>(25, [&](int i) AT2FF_LAMBDA {
            const int dx = i % 5 - 2, dy = i / 5 - 2;
            const T was = distance(before(dx, dy), own);
            likes[i == 12 ? 0 : dx * dx + dy * dy <= 2 ? 1 : 2] += greater(was, distance(now(dx, dy), own)) < tolerance;
            earlier += was < tolerance;
        });
        const T company = lesser(likes[0], likes[1]) ? T(likes[1] + likes[2]) : 0;
        return (company >= T(p.company)) & (T(earlier - likes[0] - likes[1] - likes[2]) <= company) ? own
                                                                                                    : filled(0, 0);
    }
};

}  // namespace
