// The restorer, from a tile's samples to their corrections. Twin: backends/numpy/restore.py.
#pragma once
#include "bytes.h"

namespace {

struct Restore : Scatters {
    static constexpr int inputs = 10;  // grid, weights, proxy, four estimates, two references, known defects
    static constexpr int kEstimates = 4, kProxy = 2, kSide = kMotionBlock / 2, kHalo = 4;  // the last two in positions
    static constexpr int kAcross = AT2FF_ON_GPU_OR(2, 8), kDown = AT2FF_ON_GPU_OR(2, 6);   // blocks of a tile
    static constexpr int kColumns = kSide * kAcross + 2 * kHalo, kRows = kSide * kDown + 2 * kHalo;
    static constexpr int kEdge = kMargin / kMotionBlock;
    struct Params {
        float gate_floor, gate_ramp, eagerness, free_chroma, lasting, least, bright, dark;
    };

    using Embed = Layer<0, 8, 8>;
    using Near = Layer<Embed::end, 8, 4, 3>;
    using Far = Layer<Near::end, 4, 4, 3, 2>;
    using Mix = Layer<Far::end, 4, 4, 3>;
    using Merge = Layer<Mix::end, 4, 8>;
    using Head = Layer<Merge::end, 8, 8>;
    using Out = Layer<Head::end, 8, 8>;

    // A vector's outer lanes may read just outside a tensor, or what no one wrote. Their results go unused.
    struct Shared {
        int words[kWide + 16 * kRows * kColumns];
        int wanted[kDown + 2];  // a bit for each block, with a border of none
    };

    static AT2FF_INLINE Point tiles(const ListJob& job) {
        const Array proxy = job.inputs[kProxy];
        return {(proxy.width / kMotionBlock - 2 * kEdge + kAcross - 1) / kAcross,
                (luma_rows(proxy) / kMotionBlock - 2 * kEdge + kDown - 1) / kDown};
    }
    static AT2FF_INLINE int entries(const ListJob& job) { return tiles(job).x * tiles(job).y; }
    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 200 * kRows * kColumns; }

    // A vector of positions in any proxy.
    struct Samples {
        Words upper, lower, u, v;

        AT2FF_INLINE Samples(const Array& proxy, Point start) {
            const Point chroma = chroma_of(proxy, 0, start.x, start.y);
            const u8 *luma = at<u8>(proxy, start.x, start.y), *colour = at<u8>(proxy, chroma.x, chroma.y);
            upper = widened<u16>(luma), lower = widened<u16>(luma + proxy.stride);
            u = widened<u8>(colour), v = widened<u8>(colour + proxy.width / 2);
        }
        static AT2FF_INLINE Words joined(Words low, Words high) { return low | ((high ^ 0x8000) - 0x8000) * 0x10000; }
        AT2FF_INLINE Words luma() const { return joined(upper, lower); }
        AT2FF_INLINE Words chroma() const { return u | v << 8; }
        AT2FF_INLINE Words operator()(int i) const {
            return i < 4 ? byte_of(i < 2 ? upper : lower, i % 2) : i == 4 ? u : v;
        }
    };

    static AT2FF_INLINE Words sum_of(Words four) {
        const Words pairs = pairs_of(four);
        return (pairs & 0xffff) + (pairs >> 16);
    }

    template <class To> static AT2FF_INLINE void features(const ListJob& job, Point start, To to) {
        const auto of = [&](int n) AT2FF_LAMBDA { return Samples(job.inputs[kProxy + n], start); };
        const Samples own = of(0);
        const Words luma = own.luma(), chroma = Samples::joined(own.chroma(), own.chroma());
        repeat<kEstimates>(0, [&](int k) AT2FF_LAMBDA { to(k, companded(of(1 + k).luma(), luma)); });
        repeat<2>(2, [&](int k) AT2FF_LAMBDA {
            to(4 + k, companded(Samples::joined(of(1 + 2 * k).chroma(), of(2 + 2 * k).chroma()), chroma));
        });
        const auto change = [&](int n) AT2FF_LAMBDA {
            const auto apart = [](auto a, auto b) AT2FF_LAMBDA { return distance(a, b); };
            return (sum_of(bytewise(of(1 + kEstimates + n).luma(), luma, apart)) + 2) >> 2;
        };
        const auto means = [&](int a, int b, int c, int d)
                               AT2FF_LAMBDA { return (own(a) + own(b)) >> 1 | (own(c) + own(d)) >> 1 << 8; };
        to(6, companded(Samples::joined(change(0) | change(1) << 8, means(1, 3, 2, 3)),
                        Samples::joined(Words{}, means(0, 2, 0, 1))));
        const Words known = within(widened<u8>(at<u8>(job.inputs[9], start.x / 2, start.y / 2)), 0, 1);
        to(7, sum_of(luma) >> 3 | within(own.u - 64, 0, 127) << 8 | within(own.v - 64, 0, 127) << 16 |
                  (64 + 63 * known) << 24);
    }

    // AT-2FF's blend, with learned memberships. Each sample has one for each estimate, beside 1 for itself;
    // their share of the total is its flag.
    template <class Said>
    static AT2FF_INLINE Corrections blend(const Params& p, const ListJob& job, Point start, Said said) {
        const int eagerness = int(p.eagerness / kLastStep);
        const Samples own(job.inputs[kProxy], start);
        Floats totals[kSamples], pulls[kSamples] = {}, changes[kSamples];
        repeat<kSamples>(0, [&](int i) AT2FF_LAMBDA { totals[i] = all(1.f); });
        repeat<kEstimates>(0, [&](int k) AT2FF_LAMBDA {
            const Samples estimate(job.inputs[kProxy + 1 + k], start);
            repeat<kSamples>(0, [&](int i) AT2FF_LAMBDA {
                const Floats membership = membership_of(said(k * kSamples + i) + eagerness);
                totals[i] += membership, pulls[i] += membership * floats(estimate(i) - own(i));
            });
        });
        const Samples first(job.inputs[kProxy + 1 + kEstimates], start),
            second(job.inputs[kProxy + 2 + kEstimates], start);
        const Floats gate = within((floats(said(30)) * kLastStep - p.gate_floor) * p.gate_ramp, 0.f, 1.f);
        repeat<kSamples>(0, [&](int i) AT2FF_LAMBDA {
            const Floats whole = pulls[i] / totals[i] + floats(said(24 + i)) * kLastStep;
            const Floats ungated = i < 4 ? Floats{} : within(whole, -p.free_chroma, p.free_chroma);
            changes[i] = ungated + gate * (whole - ungated);
            if (i >= 4) return;
            const auto apart = [&](const Samples& other)
                                   AT2FF_LAMBDA { return greater(other(i) - own(i), own(i) - other(i)); };
            const Floats most = p.lasting + 4 * floats(greater(apart(first), apart(second)));
            changes[i] = bounded(changes[i], -most, most);
        });
        return {p, changes};
    }

    // Calls f(x, y) for the vectors of the tile that lie within `Reach` positions of a wanted block.
    template <int Reach, class F> static AT2FF_INLINE void within_reach(const Shared& shared, F f) {
        constexpr int left = Reach ? 0 : kHalo, top = kHalo - Reach, across = (kColumns - 2 * left) / kWide;
        together(across * ((kRows - 2 * top) / kVectors), [&](int i) AT2FF_LAMBDA {
            const int x = left + i % across * kWide, y = top + i / across * kVectors;
            const auto block = [](int position) AT2FF_LAMBDA { return unsigned(position + kSide - kHalo) / kSide; };
            const int row = shared.wanted[block(y - Reach)] | shared.wanted[block(y + Reach)];
            if (row & (1 << block(x - Reach) | 1 << block(x + kWide - 1 + Reach))) f(x, y);
        });
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int tile, int, Shared& shared) {
        const int columns = job.inputs[kProxy].width / kMotionBlock, *weights = at<int>(job.inputs[1], 0, 0);
        const Point first = {kEdge + tile % tiles(job).x * kAcross, kEdge + tile / tiles(job).x * kDown};
        together(kDown + 2, [&](int i) AT2FF_LAMBDA {
            const int start = (first.y + i - 1) * columns + first.x;
            int bits = 0;
            if (i > 0 && i <= kDown && start < job.inputs[0].height)
                for (int n = 0; n < lesser(kAcross, columns - first.x); ++n)
                    bits |= (point_of(job.inputs[0], start + n).x >= 0) << (n + 1);
            shared.wanted[i] = bits;
        });
        int any = 0;
        for (const int bits : shared.wanted) any |= bits;
        if (!any) return;

        const auto pixel = [&](int x, int y) AT2FF_LAMBDA {
            return Point{first.x * kMotionBlock + 2 * (x - kHalo), first.y * kMotionBlock + 2 * (y - kHalo)};
        };
        const Tensor<8, kColumns> embed = {shared.words + kWide};
        const Tensor<4, kColumns> near = {embed.at(0, kRows).first}, far = near.at(0, kRows);
        within_reach<4>(shared, [&](int x, int y) AT2FF_LAMBDA {
            alignas(32) int room[kVectors * 8 * kWide];
            const Tensor<8, kWide> given = {room};
            for (int n = 0; n < kVectors; ++n)
                features(job, pixel(x, y + n), [&](int four, Words v) AT2FF_LAMBDA { given.put(n, four, v); });
            Embed::run(weights, given, embed.at(x, y));
        });
        within_reach<3>(shared, [&](int x, int y) AT2FF_LAMBDA { Near::run(weights, embed.at(x, y), near.at(x, y)); });
        within_reach<1>(shared, [&](int x, int y) AT2FF_LAMBDA { Far::run(weights, near.at(x, y), far.at(x, y)); });
        within_reach<0>(shared, [&](int x, int y) AT2FF_LAMBDA {
            alignas(32) int room[3][kVectors * 8 * kWide];
            const Tensor<4, kWide> mix = {room[0]};
            const Tensor<8, kWide> merge = {room[1]}, head = {room[2]};
            Mix::run(weights, far.at(x, y), near.at(x, y), mix);
            Merge::run(weights, mix, embed.at(x, y), merge);
            Head::run(weights, merge, head);
            Totals said[8];
            Out::each([&](int four) AT2FF_LAMBDA { said[four] = Out::totals(weights, four, head); });
            const int block = (first.y + (y - kHalo) / kSide) * columns + first.x + (x - kHalo) / kSide;
            for (int n = 0; n < kVectors; ++n) {
                const Corrections c =
                    blend(p, job, pixel(x, y + n), [&](int i) AT2FF_LAMBDA { return said[i / 4].of[n][i % 4]; });
                const int u = (x - kHalo) % kSide, v = (y + n - kHalo) % kSide;
                repeat<2>(2, [&](int i) AT2FF_LAMBDA {
                    store_words(at<int>(job.out, (2 * v + i) * kSide + u, block), c.pair(i));
                    store_narrow<kWide>(at<short>(job.out, ((4 + i) * kSide + v) * kSide + u, block), c.of[4 + i]);
                });
            }
        });
    }
};

}  // namespace
