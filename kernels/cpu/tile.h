// Staging: a tile of an input with its halo, mirrored at the plane's edge and converted to the
// step's working type. The fixed row length is what lets the compiler vectorise a step's windows.
#pragma once
#include "../step.h"

#if defined(__clang__)
#define AT2FF_VECTORISE _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define AT2FF_VECTORISE _Pragma("GCC ivdep")
#else
#define AT2FF_VECTORISE __pragma(loop(ivdep))
#endif
#if defined(__GNUC__)
#define AT2FF_APART __attribute__((noinline))
#else
#define AT2FF_APART __declspec(noinline)
#endif

namespace {

constexpr int kTileWidth = 256;
constexpr int kBlock = 64;  // pixels computed at a time: the widest vector, in bytes

AT2FF_INLINE int whole_blocks(int n) { return (n + kBlock - 1) / kBlock * kBlock; }

template <class To, class From> AT2FF_INLINE void convert(To* to, const From* from, int n) {
    AT2FF_VECTORISE
    for (int i = 0; i < n; ++i) to[i] = To(from[i]);
}

// Reads n samples of row y from x on, all inside the plane.
template <class In, class To> AT2FF_INLINE void read_run(const Image<In>& image, int x, int y, int n, To* to) {
    if constexpr (In::coarse) {
        for (int i = 0; i < n; i += kCell) {
            const To value = To(image(x + i, y));
            for (int j = 0; j < kCell; ++j) to[i + j] = value;
        }
    } else if (n == kTileWidth) {
        convert(to, row_of<typename In::Stored>(image.plane, y) + x, kTileWidth);
    } else {
        convert(to, row_of<typename In::Stored>(image.plane, y) + x, n);
    }
}

template <class In, int Halo> struct Tile {
    using Work = typename In::Work;
    static constexpr int margin = 64 / sizeof(Work);  // keeps each row's first pixel aligned
    static constexpr int pitch = kTileWidth + 2 * margin;
    static_assert(Halo <= margin, "the halo must fit the margin");
    alignas(64) Work samples[In::used ? (kCell + 2 * Halo) * pitch : 1];

    // Columns past `width` are filled up to a whole block, so that no loop needs a remainder.
    void stage(const Job& job, const Plane& plane, int left, int top, int width, int height) {
        if constexpr (In::used) {
            const Image<In> image = {plane, job.width, job.height};
            const int padded = whole_blocks(width);
            int before[Halo + 1], after[Halo + 1];
            for (int i = 0; i < Halo; ++i) {
                before[i] = mirror(left - 1 - i, job.width);
                after[i] = mirror(left + width + i, job.width);
            }
            for (int y = -Halo; y < height + Halo; ++y) {
                Work* row = samples + (y + Halo) * pitch + margin;
                const int from = mirror(top + y, job.height);
                read_run(image, left, from, width, row);
                for (int x = width + Halo; x < padded + Halo; ++x) row[x] = 0;
                for (int i = 0; i < Halo; ++i) {
                    row[-1 - i] = Work(image(before[i], from));
                    row[width + i] = Work(image(after[i], from));
                }
            }
        }
    }

    AT2FF_INLINE Window<Work, pitch> row(int y, int x = 0) const {
        return {samples + (In::used ? (y + Halo) * pitch + margin + x : 0)};
    }
};

// All of a step's inputs over one tile.
template <class Step> struct Tiles {
    Tile<typename Step::A, Step::halo> a;
    Tile<typename Step::B, Step::halo> b;
    Tile<typename Step::C, Step::halo> c;

    void stage(const Job& job, int left, int top, int width, int height) {
        a.stage(job, job.a, left, top, width, height);
        b.stage(job, job.b, left, top, width, height);
        c.stage(job, job.c, left, top, width, height);
    }
};

// A step's answers for kBlock pixels. `open` and `grow` mark the undecided ones.
template <class Step> struct Block {
    alignas(64) typename Step::Out results[kBlock];
    alignas(64) u8 open[kBlock], grow[kBlock];

    // Kept out of line: there is one copy of the arithmetic to compile, with no remainder loop.
    template <class WA, class WB, class WC>
    AT2FF_APART void compute(const typename Step::Params params, WA a, WB b, WC c) {
        // Narrowing has its own loop: bytes among the floats would quadruple the live registers.
        alignas(64) decltype(Step::at(params, a, b, c)) wide[kBlock];
        AT2FF_VECTORISE
        for (int x = 0; x < kBlock; ++x)
            wide[x] = Step::at(params, WA{a.centre + x * Step::A::used}, WB{b.centre + x * Step::B::used},
                               WC{c.centre + x * Step::C::used});
        for (int x = 0; x < kBlock; ++x) {
            results[x] = narrow<typename Step::Out>(wide[x]);
            if constexpr (Step::searches) open[x] = wide[x] <= kUndecided;
            if constexpr (Step::grows) grow[x] = wide[x] == kGrow;
        }
    }
};

}  // namespace
