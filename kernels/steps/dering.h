// The steps that calm the ringing that compression leaves around impulses. Twin: backends/numpy/dering.py.
#pragma once
#include "neighbours.h"
#include "step.h"

namespace {

// Removes the specks on flat ground that dense noise hid from the flags. A line through the pixel
// crosses the outer ring twice, and so is spared.
template <class T> struct Despeckle : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, 2>, Input<T, T, 0>>;
    using Out = T;
    struct Params {
        float floor, ramp, has_previous, bright, dark;
    };

    template <class W, class One> static AT2FF_INLINE auto at(const Params& p, W w, One previous) {
        const T own = w(0, 0);
        Neighbours<T> inner(w), outer([&](int dx, int dy) AT2FF_LAMBDA { return w(2 * dx, 2 * dy); });
        sort(inner.v), sort(outer.v);
        const T low = p.has_previous > 0 ? outer.v[1] : outer.v[0], high = p.has_previous > 0 ? outer.v[6] : outer.v[7];
        const T above = only_if(excess(own, greater(inner.v[5], high)), p.bright);
        const T size = greater(above, only_if(excess(lesser(inner.v[2], low), own), p.dark));
        const T change = distance(own, previous(0, 0)),
                known = only_if(excess(excess(size, change), change), p.has_previous);
        const T over = excess(T(size - known), T(outer.v[6] - outer.v[1]));
        const T middle = midway(inner.v[3], inner.v[4]);
        if constexpr (sizeof(T) == 1) {  // the flag in 256ths
            const u16 ramp = u16(256 * p.ramp + 0.5f), flag = lesser(u16(excess(over, T(p.floor)) * ramp), u16(256));
            return u8(u16(own * u16(256 - flag) + middle * flag + 128) >> 8);
        } else {
            return own + bounded((over - float(T(p.floor))) * p.ramp, 0.f, 1.f) * (float(middle) - own);
        }
    }
};

// A share, under 1, of a byte.
AT2FF_INLINE u8 in_256ths(u8 v, float share) { return u8(u16(v * u16(256 * share + 0.5f) + 128) >> 8); }

// The largest impulse that was removed along the row, around each pixel.
template <class T> struct Removed : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, 2>, Input<T, T, 2>>;
    using Out = T;
    using Params = NoParams;

    template <class W> static AT2FF_INLINE T at(const Params&, W source, W filled) {
        T most = 0;
        repeat<5>(5, [&](int i) AT2FF_LAMBDA { most = greater(most, distance(source(i - 2, 0), filled(i - 2, 0))); });
        return most;
    }
};

// The largest that was removed in 5x5, lately: an encoder's errors outlast their cause.
template <class T> struct Energy : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, 2>, Input<u8, u8, 0>>;
    using Out = u8;
    struct Params {
        float scale, keep;
    };

    template <class W, class E> static AT2FF_INLINE auto at(const Params& p, W removed, E before) {
        T most = 0;
        repeat<5>(5, [&](int i) AT2FF_LAMBDA { most = greater(most, removed(0, i - 2)); });
        if constexpr (sizeof(T) == 1) {
            const u8 now = in_256ths(most, p.scale);
            return u8(now + in_256ths(excess(before(0, 0), now), p.keep));
        } else {
            const float now = most * p.scale;
            return now + p.keep * greater(before(0, 0) - now, 0.f);
        }
    }
};

// Draws each pixel some way to its 3x3 median, and within its neighbours' span. De-ringing for a machine in a hurry.
template <class T> struct Soften : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, 1>, Coarse<u8>>;
    using Out = T;
    struct Params {
        float most, bright, dark;
    };

    template <class W, class Gate> static AT2FF_INLINE T at(const Params& p, W w, Gate gate) {
        Neighbours<T> n(w);
        sort(n.v);
        const T own = w(0, 0), most = T(p.most);
        const T down = greater(lesser(excess(own, n.v[4]), most), only_if(excess(own, n.v[7]), p.bright));
        const T up = greater(lesser(excess(n.v[3], own), most), only_if(excess(n.v[0], own), p.dark));
        return gate(0, 0) ? T(own - down + up) : own;
    }
};

// A mean over space and time. As in AV1's CDEF, a neighbour pulls by its offset, less as that nears a reach and not at
// all beyond it. That needs no weights, so it is done in the samples' own type. The reach grows with the energy.
template <class T> struct Dering : StepDefaults {
    static constexpr Kind kind = Kind::Dense;
    using In = Inputs<Input<T, T, 2>, Input<u8, u8, 3>, Input<T, T, 1>>;
    using Out = T;
    using Signed = typename Either<sizeof(T) == 1, signed char, short>::Type;
    using Sum = typename Either<sizeof(T) == 1, short, int>::Type;
    static constexpr T kFarthest = T(-1) / 4 - 1;  // so that four pulls fit
    struct Params {
        float reach, base, half_energy, soften, own, side, corner, far, past, unlike, drift, follow, high, least;
    };

    template <class W, class E, class Near>
    static AT2FF_INLINE Sum at(const Params& p, W w, E energies, Near previous) {
        const auto whole = [](float figure) AT2FF_LAMBDA { return Sum(int(figure)); };
        const auto of_four = [](auto a, auto b, auto c, auto d)
                                 AT2FF_LAMBDA { return midway(midway(a, b), midway(c, d)); };
        const u8 sides = of_four(energies(-3, 0), energies(3, 0), energies(0, -3), energies(0, 3));
        const u8 corners = of_four(energies(-3, -3), energies(3, 3), energies(3, -3), energies(-3, 3));
        const float energy = short(whole(p.base) + 4 * short(energies(0, 0) + sides + corners));
        const int reached = int(lesser(p.reach * energy / (energy + p.half_energy) + 0.5f, float(kFarthest)));
        const Sum per_reach = Sum(int((sizeof(T) == 1 ? 64.f : 4096.f) * p.past / (reached + 0.25f)));

        const T own = w(0, 0), reach = T(reached), most = T(int(p.high / 9));
        const Sum towards = Sum(of_four(w(-1, 0), w(1, 0), w(0, -1), w(0, 1)) - own);
        const T centre = T(own + (Sum(towards * whole(p.soften) + 32) >> 6));
        T pulls[3] = {}, brighter = 0, darker = 0, lowest = previous(0, 0), highest = lowest;
        repeat<25>(25, [&](int place) AT2FF_LAMBDA {
            const int dx = place % 5 - 2, dy = place / 5 - 2, r2 = dx * dx + dy * dy;
            if (r2 > 4) return;
            const T value = w(dx, dy), size = distance(value, centre), pull = lesser(size, excess(reach, size));
            lowest = lesser(lowest, value), highest = greater(highest, value);
            if (r2) pulls[r2 / 2] += value > centre ? pull : T(-pull);
            if (r2 > 2) return;
            brighter += lesser(excess(value, previous(dx, dy)), most),
                darker += lesser(excess(previous(dx, dy), value), most);
        });
        // Both moves are in 16ths of a sample, and the share of the previous frame in 32nds.
        const Sum drift = Sum(brighter - darker), limit = most;
        const Sum in_space =
            Sum(whole(p.own) * bounded(Sum(own - centre), Sum(-limit), limit) + whole(p.side) * Signed(pulls[0]) +
                whole(p.corner) * Signed(pulls[1]) + whole(p.far) * Signed(pulls[2]) + 8) >>
            4;
        const Sum in_time =
            Sum(16 * bounded(Sum(previous(0, 0) - centre), Sum(-limit), limit) + (Sum(whole(p.follow) * drift) >> 4));
        const Sum unlike =
            Sum(whole(p.unlike) * T(brighter + darker) + whole(p.drift) * distance(brighter, darker)) >> 3;
        const Sum room = greater(Sum(8 * reach - unlike), Sum(0));
        const Sum share = lesser(Sum(Sum(room * per_reach) >> (sizeof(T) == 1 ? 9 : 15)), Sum(int(0.92f * p.past)));
        const Sum moved = Sum(Sum(32 * in_space + share * Sum(in_time - in_space) + 256) >> 9);
        const Sum change = Sum(centre + moved - own);
        const bool is_kept = !reach || (sizeof(T) > 1 && greater(change, Sum(-change)) < whole(p.least));
        return !is_kept ? bounded(Sum(centre + moved), Sum(lowest), Sum(highest)) : Sum(own);
    }
};

}  // namespace
