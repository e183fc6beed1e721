// The scout, which tells the blocks that are worth restoring. Twin: backends/numpy/scout.py.
#pragma once
#include "bytes.h"

namespace {

// A word is a row of a square of 4x4 pixels, and later four of that square's figures.
struct Scout : Gathers {
    static constexpr int inputs = 7;  // blocks, weights, proxy, two aligned references, those as they were
    static constexpr int kSquares = 16, kProxy = 2;
    struct Params {
        float least;
    };

    using Embed = Layer<0, 6, 6>;
    using Head = Layer<Embed::end, 6, 3>;
    using Out = Layer<Head::end, 3, 1>;
    template <int Fours> using Across = Tensor<Fours, kSquares, kWide>;

    struct Shared {
        alignas(32) int given[6][kSquares], embed[6][kSquares], head[3][kSquares], pooled[kSquares], ends[kSquares];
        alignas(32) int said[kSquares];
        alignas(32) u8 colour[2][2 * kSquares];
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 500; }

#if defined(__CUDA_ARCH__)
    static AT2FF_INLINE Words higher(Words a, Words b) { return __vmaxu4(a, b); }
    static AT2FF_INLINE Words lower(Words a, Words b) { return __vminu4(a, b); }
    static AT2FF_INLINE Words over(Words a, Words b) { return __vsubus4(a, b); }
#else
    static AT2FF_INLINE Words higher(Words a, Words b) {
        return bytewise(a, b, [](auto x, auto y) AT2FF_LAMBDA { return greater(x, y); });
    }
    static AT2FF_INLINE Words lower(Words a, Words b) {
        return bytewise(a, b, [](auto x, auto y) AT2FF_LAMBDA { return lesser(x, y); });
    }
    static AT2FF_INLINE Words over(Words a, Words b) {
        return bytewise(a, b, [](auto x, auto y) AT2FF_LAMBDA { return decltype(x)(greater(x, y) - y); });
    }
#endif
    static AT2FF_INLINE Words outside(Words v, Words low, Words high) { return over(v, high) | over(low, v); }

    static AT2FF_INLINE Words most(Words four) {
        const Words two = higher(four, four >> 16);
        return higher(two, two >> 8) & 255;
    }
    static AT2FF_INLINE Words mean(Words pairs) { return ((pairs & 0xffff) + (pairs >> 16)) >> 4; }
    static AT2FF_INLINE Words word(Words a, Words b, Words c, Words d) {
        return a | b << 8 | c << 16 | ((d ^ 128) - 128) * 0x1000000;
    }

    static AT2FF_INLINE void describe(const ListJob& job, Point corner, int square, Shared& s) {
        Words change = {}, changes = {}, fresh = {}, unrest = {}, unrests = {}, both = {}, stands[2] = {}, calm[4] = {};
        Words top = {}, bottom = ~top, high = top, low = bottom;
        AT2FF_ROLLED_ON_GPU
        for (int y = 0; y < 4; ++y) {
            const auto w = [&](int n, int dx = 0, int dy = 0) AT2FF_LAMBDA {
                const Array& one = job.inputs[kProxy + n];
                const u8* from = at<u8>(one, corner.x + square % 4 * 4, corner.y + square / 4 * 4 + y);
                return rows_of(from + dy * one.stride + dx, 4 * one.stride);
            };
            const Words own = w(0), least = lower(w(1), w(2)), highest = higher(w(1), w(2));
            const Words now = outside(own, least, highest), apart = over(highest, least);
            change = higher(change, now), changes += pairs_of(now), fresh = higher(fresh, over(now, apart));
            unrest = higher(unrest, apart), unrests += pairs_of(apart);
            both = higher(both, lower(now, outside(own, lower(w(3), w(4)), higher(w(3), w(4)))));
            top = higher(top, own), bottom = lower(bottom, own), high = higher(high, highest), low = lower(low, least);
            repeat<4>(4, [&](int ring) AT2FF_LAMBDA {
                Words from = ~Words{}, to = {};
                repeat<8>(8, [&](int i) AT2FF_LAMBDA {
                    const int dx = neighbour_dx(i), dy = neighbour_dy(i), reach = ring == 1 ? 5 : ring == 2 ? 1 : 2;
                    if ((ring == 2 && dx && dy) || (ring == 3 && dx)) return;
                    const Words v = w(0, reach * dx, reach * dy);
                    from = lower(from, v), to = higher(to, v);
                });
                const Words out = outside(own, from, to);
                if (ring < 2) stands[ring % 2] = higher(stands[ring % 2], lower(now, out));
                calm[ring] = higher(calm[ring], lower(now, over(out, over(to, from))));
            });
        }
        top = most(top), high = most(high), bottom = 255 - most(~bottom), low = 255 - most(~low);
        const Words colour =
            most(higher(widened<u16>(s.colour[0] + 2 * square), widened<u16>(s.colour[1] + 2 * square)));
        const Words pooled = word(most(both), most(unrest), top - bottom, colour);
        store_words(s.given[0] + square, word(most(change), mean(changes), most(stands[0]), most(stands[1])));
        store_words(s.given[1] + square, word(most(calm[0]), most(calm[1]), most(calm[2]), most(calm[3])));
        store_words(s.given[2] + square, word(most(fresh), mean(unrests), over(top, high), over(low, bottom)));
        store_words(s.given[3] + square, pooled), store_words(s.pooled + square, pooled);
        store_words(s.given[5] + square, word(top, 255 - bottom, high - low, top));
        store_words(s.ends + square, high | (255 - low) << 8);
    }

    // The log odds of some squares, each beside the figures of its whole block.
    static AT2FF_INLINE void judge(const int* weights, int first, Shared& s) {
        unsigned even = 0, odd = 0, high = 0, deep = 0;
        for (int i = 0; i < kSquares; ++i) {
            even += s.pooled[i] & 0xff00ff, odd += s.pooled[i] >> 8 & 0xff00ff;
            high = greater(high, unsigned(s.ends[i] & 0xff)), deep = greater(deep, unsigned(s.ends[i] & 0xff00));
        }
        const Across<6> given = {s.given[0] + first}, embed = {s.embed[0] + first};
        const Across<3> head = {s.head[0] + first};
        for (int n = 0; n < kVectors; ++n) {
            given.put(n, 4, all(int((even >> 4 & 0xff00ff) | (odd << 4 & 0xff00ff00))));
            given.put(n, 5, over(given(n, 5), all(int(high | deep))));
            repeat<6>(6, [&](int four) AT2FF_LAMBDA { given.put(n, four, companded(given(n, four), Words{})); });
        }
        AT2FF_ROLLED_ON_GPU
        for (int four = 0; four < 6; ++four) embed.put(four, Embed::totals(weights, four, given));
        AT2FF_ROLLED_ON_GPU
        for (int four = 0; four < 3; ++four) head.put(four, Head::totals(weights, four, embed));
        const Totals said = Out::totals(weights, 0, head);
        repeat<kVectors>(0, [&](int n) AT2FF_LAMBDA { store_words(s.said + first + n * kWide, said.of[n][0]); });
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int, Shared& s) {
        const Point corner = point_of(job.inputs[0], row);
        if (corner.x >= 0) {
            together(8, [&](int y) AT2FF_LAMBDA {
                const Point u = chroma_of(job.inputs[kProxy], 0, corner.x, corner.y + 2 * y);
                const int half = job.inputs[kProxy].width / 2;
                const u8 *own = at<u8>(job.inputs[kProxy], u.x, u.y), *first = at<u8>(job.inputs[kProxy + 1], u.x, u.y),
                         *second = at<u8>(job.inputs[kProxy + 2], u.x, u.y);
                const auto change = [&](int x) AT2FF_LAMBDA {
                    return beyond(own[x], lesser(first[x], second[x]), greater(first[x], second[x]));
                };
                AT2FF_ACROSS
                for (int x = 0; x < 8; ++x) s.colour[y % 2][y / 2 * 8 + x] = greater(change(x), change(x + half));
            });
            together(kSquares / kWide, [&](int i) AT2FF_LAMBDA { describe(job, corner, i * kWide, s); });
            together(kSquares / kWide / kVectors,
                     [&](int i) AT2FF_LAMBDA { judge(at<int>(job.inputs[1], 0, 0), i * kWide * kVectors, s); });
        }
        together(1, [&](int) AT2FF_LAMBDA {
            bool is_worth = false;
            if (corner.x >= 0)
                for (const int said : s.said) is_worth |= float(said) * kLastStep >= p.least;
            *at<Point>(job.out, 0, row) = is_worth ? corner : Point{-1, -1};
        });
    }
};

}  // namespace
