// The steps for a sensor's defects, which lie anywhere in the range. Twin: backends/numpy/sensor.py.
#pragma once
#include "detect.h"
#include "fuzzy_mean.h"

namespace {

// Whether a sample lies beyond the span from low to high by the floor plus three quarters of that
// span, or twice as much of it if `wary`.
template <class T> AT2FF_INLINE bool stands_out(T own, T low, T high, T floor, float wary, float bright, float dark) {
    const T span = T(high - low), most = T(span - span / 4);
    const T out = greater(only_if(excess(own, high), bright), only_if(excess(low, own), dark));
    return excess(excess(out, floor), only_if(most, wary)) > most;
}

// That share of a height, which is under 1. A whole number rounds down.
template <class T> AT2FF_INLINE T share_of(T height, float share) {
    if constexpr (kIsFloat<T>) return height * share;
    else return T(unsigned(height) * u16(share * 65535.f) >> 16);
}

// Flags what is known to be no measurement: mapped defects, the invalid value, NaN and infinity.
template <class T> struct Known : Flags {
    using In = Inputs<Input<T, T, 0>, Input<u8, u8, 0>>;
    struct Params {
        float mapped, has_invalid, invalid;
    };

    template <class W, class M> static AT2FF_INLINE u8 at(const Params& p, W w, M map) {
        u8 lost = only_if(map(0, 0), p.mapped) | (w(0, 0) == T(p.invalid) ? only_if<u8>(255, p.has_invalid) : 0);
        if constexpr (kIsFloat<T>) {
            Bits bits;
            bits.real = w(0, 0);
            lost |= (bits.whole & 0x7fffffffu) >= 0x79800000u ? 255 : 0;  // 2^116 and up, where sums would overflow
        }
        return lost;
    }
};

// Flags samples that stand out from all but one of their neighbours, or two where defects are crowded.
template <class T, bool Crowded> struct HotPixelsAmong : Flags {
    static constexpr bool screens = !Crowded;
    using In = Inputs<Input<T, T, 1>>;
    struct Params {
        float floor, wary, softness, calm, bright, dark;
    };

    // What optics draw raises the nearest neighbours above the others, by a share of its height.
    static AT2FF_INLINE bool is_sharp(const Params& p, T own, T low, T high) {
        const T height = beyond(own, low, high), rough = excess(T(high - low), T(p.calm));
        return share_of(height, p.softness) >= rough;
    }

    // A slope hides a defect from its neighbours' span, but not from the middles of opposite ones.
    static AT2FF_INLINE Span<T> span_of_middles(const Neighbours<T>& n) {
        T least = midway(n.v[0], n.v[7]), most = least;
        repeat<3>(3, [&](int i) AT2FF_LAMBDA {
            const T middle = midway(n.v[1 + i], n.v[6 - i]);
            least = lesser(least, middle), most = greater(most, middle);
        });
        return {least, most};
    }

    // It stands out from those middles, or else from all four of its nearest neighbours or all four corners.
    template <class W> static AT2FF_INLINE auto may_act(const Params& p, W w) {
        const Neighbours<T> n(w);
        const auto span_of = [&](int i, int j) AT2FF_LAMBDA {
            return Span<T>{lesser(lesser(n.v[i], n.v[7 - i]), lesser(n.v[j], n.v[7 - j])),
                           greater(greater(n.v[i], n.v[7 - i]), greater(n.v[j], n.v[7 - j]))};
        };
        const Span<T> corners = span_of(0, 2), sides = span_of(1, 3), middles = span_of_middles(n);
        const T off_level = beyond(w(0, 0), greater(corners.low, sides.low), lesser(corners.high, sides.high));
        const T off_slope = excess(beyond(w(0, 0), middles.low, middles.high), T(p.floor));
        return exceeds(greater(off_level, off_slope), T(p.floor));
    }
    template <class W> static AT2FF_INLINE u8 idle(const Params&, W) { return 0; }

    template <class W> static AT2FF_INLINE u8 at(const Params& p, W w) {
        const Neighbours<T> n(w);
        const auto [least, most] = span_of_middles(n);
        const bool is_off_slope = stands_out(w(0, 0), least, most, T(2 * T(p.floor)), 1, p.bright, p.dark);
        const u8 on_slope = is_off_slope & is_sharp(p, w(0, 0), least, most) ? 255 : 0;
        const Span<T> span = Crowded ? n.without_two_at_each_end() : n.without_one_at_each_end();
        const T low = span.low, high = span.high;
        const bool is_off_level = stands_out(w(0, 0), low, high, T(p.floor), p.wary, p.bright, p.dark);
        const u8 on_level = is_off_level & is_sharp(p, w(0, 0), low, high) ? 255 : 0;
        return on_level | only_if(on_slope, 1 - p.wary);
    }
};

template <class T> using HotPixels = HotPixelsAmong<T, false>;
template <class T> using CrowdedPixels = HotPixelsAmong<T, true>;

// Adds to the flags the spots up to `size` wide that stand out from the whole ring at that distance.
template <class T> struct Spots : Flags {
    static constexpr int kLargest = 12;
    static constexpr bool searches = true;
    using In = Inputs<Input<T, T, kLargest>, Input<u8, u8, 0>>;
    struct Params {
        float size, floor, bright, dark;
    };

    // Eight samples of the ring settle nearly every pixel. One of them may be a defect itself.
    template <class W, class F> static AT2FF_INLINE float at(const Params& p, W w, F flags) {
        const int r = lesser(int(p.size), kLargest);
        Neighbours<T> ring([&](int dx, int dy) AT2FF_LAMBDA { return w(r * dx, r * dy); });
        sort(ring.v);
        const u8 suspect = stands_out(w(0, 0), ring.v[1], ring.v[6], T(p.floor), 1, p.bright, p.dark);
        const float answer = u8(flags(0, 0) | suspect);
        return answer == 1.f ? kUndecided : answer;
    }

    template <class A, class B> static AT2FF_INLINE float search(const Params& p, int x, int y, A a, B flags) {
        const int r = lesser(int(p.size), kLargest);
        const T own = a(x, y);
        T low = own, high = own;
        int seen = 0;
        each_on_ring(x, y, r, a.width, a.height, [&](int u, int v) AT2FF_LAMBDA {
            if (flags(u, v)) return;
            low = seen ? lesser(low, a(u, v)) : a(u, v);
            high = seen++ ? greater(high, a(u, v)) : a(u, v);
        });
        if (!stands_out(own, low, high, T(p.floor), 1, p.bright, p.dark)) return 0;
        // The ring also clears the middle of a thing up to twice the size, so measure it at half height.
        const float half = 0.5f * (float(own) + float(own > high ? high : low));
        const auto run = [&](int dx, int dy) AT2FF_LAMBDA {
            int n = 0;
            for (int u = x + dx, v = y + dy; n < r && u >= 0 && v >= 0 && u < a.width && v < a.height;
                 u += dx, v += dy, ++n)
                if (own > high ? a(u, v) <= half : a(u, v) >= half) break;
            return n;
        };
        return run(-1, 0) + run(1, 0) < r && run(0, -1) + run(0, 1) < r ? 255 : 0;
    }
};

// Flags the bright ridges that are sharper than optics can draw, and not flagged yet: particles' tracks.
template <class T> struct Tracks : Flags {
    static constexpr int kReach = 24;
    static constexpr float kRounding = 1e-4f;  // more than a share loses in 16 bits
    static constexpr bool searches = true, screens = true;
    using In = Inputs<Input<T, T, 3>, Input<u8, u8, 0>>;
    struct Params {
        float floor, softness, margin, keeps_flags;
    };

    // It rises over the floor, and its lower shoulder is as low as the softness asks.
    template <class W, class F> static AT2FF_INLINE auto may_act(const Params& p, W w, F flags) {
        const auto steep_rise = [&](int dx, int dy) AT2FF_LAMBDA {
            const T before = w(-2 * dx, -2 * dy), after = w(2 * dx, 2 * dy);
            const T rise = excess(w(0, 0), greater(before, after));
            const T shoulder = excess(lesser(w(-dx, -dy), w(dx, dy)), lesser(before, after));
            return share_of(rise, p.softness + kRounding) >= shoulder ? rise : T(0);
        };
        const T rise = greater(steep_rise(1, 0), steep_rise(0, 1));
        return exceeds(flags(0, 0) ? T(0) : rise, T(p.floor));
    }
    template <class W, class F> static AT2FF_INLINE u8 idle(const Params& p, W, F flags) {
        return only_if(flags(0, 0), p.keeps_flags);
    }

    // The ridge's height, or 0 if there is none.
    template <class W> static AT2FF_INLINE float height(const Params& p, W w) {
        float most = 0;
        repeat<2>(2, [&](int y) AT2FF_LAMBDA {
            const auto along = [&](int i) AT2FF_LAMBDA { return float(w(i * (1 - y), i * y)); };
            const float base = greater(along(2), along(-2)), rise = along(0) - base;
            const float ground = lesser(along(2), along(-2));
            const float shoulders = (excess(along(1), ground) + p.margin) * (excess(along(-1), ground) + p.margin);
            const float foot = greater(magnitude(along(2) - along(3)), magnitude(along(-2) - along(-3)));
            const float steep = shoulders < squared(p.softness * rise) ? rise : 0.f;
            most = greater(most, rise > greater(p.floor, 6 * foot) ? steep : 0.f);
        });
        return most;
    }

    template <class W, class F> static AT2FF_INLINE float at(const Params& p, W w, F flags) {
        const float suspect = height(p, w) > 0 ? kUndecided : 0.f;
        return flags(0, 0) > 0 ? float(idle(p, w, flags)) : suspect;
    }

    // What runs on along its row or column is a line of a spectrum, or of the sensor.
    template <class A, class B> static AT2FF_INLINE float search(const Params& p, int x, int y, A a, B) {
        const float half =
            a(x, y) - 0.5f * height(p, [&](int dx, int dy) AT2FF_LAMBDA { return a.mirrored(x + dx, y + dy); });
        int across = 0, down = 0;
        for (int u = greater(x - kReach, 0); u <= lesser(x + kReach, a.width - 1); ++u)
            across += a(u, y) > half ? 1 : -1;
        for (int v = greater(y - kReach, 0); v <= lesser(y + kReach, a.height - 1); ++v)
            down += a(x, v) > half ? 1 : -1;
        return across > 0 || down > 0 ? 0 : 255;
    }
};

// Adds to two planes of flags what stands out beside a sample that the first marks, in its direction but less far.
template <class T> struct Halos : Flags {
    static constexpr bool screens = true;
    using In = Inputs<Input<T, T, 3>, Input<u8, u8, 1>, Input<u8, u8, 0>>;
    struct Params {
        float floor, calm, bright, dark;
    };

    template <class W, class F, class O> static AT2FF_INLINE u8 may_act(const Params&, W, F flags, O) {
        u8 any = 0;
        repeat<8>(8, [&](int i) AT2FF_LAMBDA { any |= flags(neighbour_dx(i), neighbour_dy(i)); });
        return any;
    }
    template <class W, class F, class O> static AT2FF_INLINE u8 idle(const Params&, W, F flags, O others) {
        return flags(0, 0) | others(0, 0);
    }

    template <class W, class F, class O> static AT2FF_INLINE u8 at(const Params& p, W w, F flags, O others) {
        const T own = w(0, 0);
        T most = own, least = own;
        repeat<8>(8, [&](int i) AT2FF_LAMBDA {
            const T beside = w(neighbour_dx(i), neighbour_dy(i));
            const bool is_flagged = flags(neighbour_dx(i), neighbour_dy(i));
            const T higher = greater(most, beside), lower = lesser(least, beside);
            most = is_flagged ? higher : most, least = is_flagged ? lower : least;
        });
        Neighbours<T> ring([&](int dx, int dy) AT2FF_LAMBDA { return w(3 * dx, 3 * dy); });
        sort(ring.v);
        const bool is_rim = ((own > ring.v[5] ? most : least) != own) & (T(ring.v[6] - ring.v[1]) <= T(p.calm));
        return idle(p, w, flags, others) |
               ((is_rim & stands_out(own, ring.v[2], ring.v[5], T(p.floor), 0, p.bright, p.dark)) ? 255 : 0);
    }
};

// Fills a depth map with one of its own samples, the median of the nearest good ones, so that no
// distance between two surfaces is invented. Holes wider than `size` stay.
template <class T> struct HoleFill : OnMarked {
    static constexpr int dense_above = 100;
    static constexpr bool searches = true;
    using In = Inputs<Input<T, T, 0>, Input<u8, u8, 0>>;
    using Out = T;
    struct Params {
        float invalid, size, reach;
    };

    template <class W, class F> static AT2FF_INLINE float at(const Params&, W, F) { return kUndecided; }

    // Whether a square of side size + 1, wholly flagged, covers the pixel.
    template <class B> static AT2FF_INLINE bool in_wide_hole(int size, int x, int y, B flags) {
        for (int top = greater(y - size, 0); top <= lesser(y, flags.height - 1 - size); ++top) {
            int left = greater(x - size, 0), right = lesser(x + size, flags.width - 1), v = top;
            for (; v <= top + size && flags(x, v) && right - left >= size; ++v) {
                for (int u = x - 1; u >= left; --u)
                    if (!flags(u, v)) left = u + 1;
                for (int u = x + 1; u <= right; ++u)
                    if (!flags(u, v)) right = u - 1;
            }
            if (v > top + size && right - left >= size) return true;
        }
        return false;
    }

    template <class A, class B> static AT2FF_INLINE float search(const Params& p, int x, int y, A a, B flags) {
        if (in_wide_hole(int(p.size), x, y, flags)) return p.invalid;
        T found[8 * kLargestHalf];
        int goods = 0;
        for (int ring = 1; ring <= lesser(int(p.reach), kLargestHalf) && !goods; ++ring)
            each_on_ring(x, y, ring, a.width, a.height, [&](int u, int v) AT2FF_LAMBDA {
                if (flags(u, v) || a(u, v) == T(p.invalid)) return;
                found[goods] = a(u, v);
                for (int j = goods++; j > 0; --j) order(found[j - 1], found[j]);
            });
        return goods ? found[(goods - 1) / 2] : p.invalid;
    }
};

}  // namespace
