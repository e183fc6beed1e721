// The steps that improve filled pixels. Twin: backends/numpy/refine.py.
#pragma once
#include "neighbours.h"
#include "step.h"

namespace {

// 8-bit samples are refined with 8 more bits, or small corrections would be rounded away.
template <class From, class To> struct Rescale : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<From, u16, 0>>;
    using Out = To;
    using Params = NoParams;

    template <class W> static AT2FF_INLINE u16 at(const Params&, W w) {
        return sizeof(To) == 2 ? u16(w(0, 0) << 8) : u16(u16(lesser(w(0, 0), u16(0xff00)) + 128) >> 8);
    }
};

template <class> using Widen = Rescale<u8, u16>;
template <class> using Narrow = Rescale<u16, u8>;

// The second difference at (x, y) along (dx, dy).
template <class W> AT2FF_INLINE float bend(W w, int x, int y, int dx, int dy) {
    return w(x + dx, y + dy) + w(x - dx, y - dy) - 2.f * w(x, y);
}

template <class W> AT2FF_INLINE float detail(W w, int x, int y) {
    return w(x - 1, y) + w(x + 1, y) + w(x, y - 1) + w(x, y + 1) - 4.f * w(x, y);
}

// The share of a plane's detail around the pixel that a guide has too. `unshared` gives the rest, place by place.
template <class F, class W, class U> AT2FF_INLINE float trust_in(float per_level, F flags, W w, U unshared) {
    float own = 0.02f / squared(per_level), rest = 0;
    repeat<9>(9, [&](int place) AT2FF_LAMBDA {
        const int x = place % 3 - 1, y = place / 3 - 1;
        const float weight = 1.2f - flags(x, y) * (1.f / 255);
        own += weight * squared(detail(w, x, y)), rest += weight * squared(unshared(x, y));
    });
    return greater(1.f - rest / own, 0.f);
}

// The range of the samples within two of a pixel, along the four lines through it. No improvement goes beyond that.
struct Range {
    float low, high;

    template <class W> AT2FF_INLINE Range(W w, float own) : low(own), high(own) {
        repeat<16>(16, [&](int i) AT2FF_LAMBDA {
            const float value = w((1 + i / 8) * neighbour_dx(i % 8), (1 + i / 8) * neighbour_dy(i % 8));
            low = lesser(low, value), high = greater(high, value);
        });
    }

    AT2FF_INLINE float operator()(float value) const { return bounded(value, low, high); }
};

// The four lines through a pixel. Those along which the picture bends least count most.
struct Directions {
    float weights[4], total = 0;

    template <class W> AT2FF_INLINE Directions(W w, float per_level) {
        repeat<4>(4, [&](int i) AT2FF_LAMBDA {
            const int dx = neighbour_dx(i), dy = neighbour_dy(i);
            float energy = 0;
            repeat<9>(9, [&](int j) AT2FF_LAMBDA { energy += squared(bend(w, j % 3 - 1, j / 3 - 1, dx, dy)); });
            total += weights[i] = (dx && dy ? 0.5f : 1.f) / squared(1.f + energy * (squared(per_level) / 135));
        });
    }

    // The pixel, moved towards least curvature.
    template <class Params, class W> AT2FF_INLINE float refined(const Params& p, W w) const {
        float pull = 0;
        repeat<4>(4, [&](int i) AT2FF_LAMBDA {
            const int dx = neighbour_dx(i), dy = neighbour_dy(i);
            pull += weights[i] *
                    ((2.f + p.tension) * bend(w, 0, 0, dx, dy) - bend(w, dx, dy, dx, dy) - bend(w, -dx, -dy, dx, dy));
        });
        return w(0, 0) + pull * (p.stride / (6.f + 2.f * p.tension) / greater(total, 1e-30f));
    }
};

// One sweep.
template <class T> struct Refine : OnMarked {
    static constexpr bool in_floats = true;
    using In = Inputs<Input<T, float, 2>, Input<u8, u8, 0>>;
    using Out = T;
    struct Params {
        float per_level, stride, tension;
    };

    template <class W, class F> static AT2FF_INLINE float at(const Params& p, W w, F) {
        return Range(w, w(0, 0))(Directions(w, p.per_level).refined(p, w));
    }
};

// One sweep, of the plane and of its change from a guide. Where that change has less detail than the plane has, it is
// the easier to rebuild. Lost neighbours take the good ones' mean change, so they must be few.
template <class T> struct GuidedRefine : OnMarked {
    static constexpr bool in_floats = true;
    using In = Inputs<Input<T, float, 2>, Input<u8, float, 2>, Input<T, float, 2>>;
    using Out = T;
    using Params = typename Refine<T>::Params;

    template <class W, class F> static AT2FF_INLINE float at(const Params& p, W w, F flags, W guide) {
        float total = 0, sum = 0, changes[25];
        repeat<8>(8, [&](int i) AT2FF_LAMBDA {
            const int dx = neighbour_dx(i), dy = neighbour_dy(i);
            const float weight = (255.f - flags(dx, dy)) * (dx && dy ? 0.25f : 1.f);
            total += weight, sum += weight * (w(dx, dy) - guide(dx, dy));
        });
        const float usual = sum / greater(total, 1e-20f);
        repeat<25>(25, [&](int i) AT2FF_LAMBDA {
            const float own = w(i % 5 - 2, i / 5 - 2) - guide(i % 5 - 2, i / 5 - 2);
            changes[i] = flags(i % 5 - 2, i / 5 - 2) > 0 ? usual : own;
        });
        const auto change = [&](int dx, int dy) AT2FF_LAMBDA { return changes[12 + 5 * dy + dx]; };
        const float trust =
            trust_in(p.per_level, flags, w, [&](int x, int y) AT2FF_LAMBDA { return detail(change, x, y); });
        const Directions lines(w, p.per_level);
        const float own = lines.refined(p, w), borrowed = guide(0, 0) + lines.refined(p, change);
        return Range(w, guide(0, 0))(own + trust * (borrowed - own));
    }
};

// Predicts the pixel from K opposite pairs of samples, mixed as best predicts the pixels around it.
template <int K> struct Regression : OnMarked {
    using Shared = Regression;
    static constexpr bool in_floats = true;
    static constexpr int dense_above = K > 4 ? 42 : 28;
    struct Params {
        float per_level, stride, doubt, ridge;
    };

    static AT2FF_INLINE constexpr int pair_dx(int k) { return k < 4 ? neighbour_dx(k) : k == 4 ? 2 : 0; }
    static AT2FF_INLINE constexpr int pair_dy(int k) { return k < 4 ? neighbour_dy(k) : k == 5 ? 2 : 0; }

    template <class W, class F> static AT2FF_INLINE float at(const Params& p, W w, F flags) {
        float m[K][K] = {}, mix[K];
        repeat<49>(49, [&](int place) AT2FF_LAMBDA {
            const int x = place % 7 - 3, y = place / 7 - 3;
            if (x * x + y * y > 12 || !(x || y)) return;
            const float trust = 1.f - flags(x, y) * (p.doubt / 255);
            float c[K];
            repeat<K>(K, [&](int i) AT2FF_LAMBDA {
                c[i] = bend(w, x, y, pair_dx(i), pair_dy(i));
                repeat<K>(K, [&](int j) AT2FF_LAMBDA {
                    if (j <= i) m[i][j] += trust * c[i] * c[j];
                });
            });
        });
        repeat<K>(K, [&](int i) AT2FF_LAMBDA {
            m[i][i] = (1.f + p.ridge) * m[i][i] + 36.f / squared(p.per_level);
            mix[i] = 1.f;
        });
        // Solves m * mix = 1 by elimination. m is symmetric, and only its lower half is kept.
        repeat<K>(K, [&](int k) AT2FF_LAMBDA {
            m[k][k] = 1.f / m[k][k];
            repeat<K>(K, [&](int i) AT2FF_LAMBDA {
                if (i <= k) return;
                const float factor = m[i][k] * m[k][k];
                mix[i] -= factor * mix[k];
                repeat<K>(K, [&](int j) AT2FF_LAMBDA {
                    if (j > k && j <= i) m[i][j] -= factor * m[j][k];
                });
            });
        });
        float total = 0, pull = 0;
        repeat<K>(K, [&](int back) AT2FF_LAMBDA {
            const int k = K - 1 - back;
            repeat<K>(K, [&](int i) AT2FF_LAMBDA {
                if (i > k) mix[k] -= m[i][k] * mix[i];
            });
            total += mix[k] *= m[k][k];
            pull += mix[k] * bend(w, 0, 0, pair_dx(k), pair_dy(k));
        });
        return Range(w, w(0, 0))(w(0, 0) + 0.5f * p.stride * pull / total);
    }
};

template <class T, int K> struct Regress : Regression<K> {
    using In = Inputs<Input<T, float, (K > 4 ? 5 : 4)>, Input<u8, float, 3>>;
    using Out = T;
};

template <class T> using Regress4 = Regress<T, 4>;
template <class T> using Regress6 = Regress<T, 6>;

// Borrows detail from a guide: the previous frame, or another colour. `echo` is the guide with the
// same pixels lost and rebuilt, so guide - echo is what rebuilding misses there. It is trusted as
// far as the rebuilt frame and the echo agree in their own detail.
template <class T> struct GuidedFill : OnMarked {
    using In =
        Inputs<Input<T, float, 0>, Input<u8, float, 1>, Input<T, float, 2>, Input<T, float, 2>, Input<T, float, 0>>;
    using Out = T;
    static constexpr int dense_above = 25;
    static constexpr bool in_floats = true;
    struct Params {
        float per_level;
    };

    template <class One, class F, class W>
    static AT2FF_INLINE float at(const Params& p, One so_far, F flags, W rebuilt, W echo, One guide) {
        const auto unshared = [&](int x, int y) AT2FF_LAMBDA { return detail(rebuilt, x, y) - detail(echo, x, y); };
        const float trust = trust_in(p.per_level, flags, rebuilt, unshared);
        const float borrowed = rebuilt(0, 0) + guide(0, 0) - echo(0, 0);
        return Range(rebuilt, guide(0, 0))(so_far(0, 0) + trust * (borrowed - so_far(0, 0)));
    }
};

}  // namespace
