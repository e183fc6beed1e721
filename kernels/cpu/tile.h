// Staging: a tile of an input with its halo, mirrored at the plane's edge and converted to the
// step's working type. Where neither is needed, windows read the plane where it lies.
#pragma once
#include <string.h>

#include <type_traits>

#include "../steps/step.h"

#if defined(__GNUC__)
#define AT2FF_APART __attribute__((noinline))
#define AT2FF_ROLLED _Pragma("GCC unroll 1")
#else
#define AT2FF_APART __declspec(noinline)
#define AT2FF_ROLLED
#endif

namespace {

constexpr int kTileWidth = 256, kWidestSpan = 2048;
constexpr int kBlock = 64;  // pixels computed at a time: the widest vector, in bytes

AT2FF_INLINE int whole_blocks(int n) { return (n + kBlock - 1) / kBlock * kBlock; }

template <class To, class From> AT2FF_INLINE void convert(To* to, const From* from, int n) {
    if constexpr (sizeof(To) == sizeof(From)) {
        memcpy(to, from, n * sizeof(To));
    } else {
        AT2FF_VECTORISE
        for (int i = 0; i < n; ++i) to[i] = To(from[i]);
    }
}

// Spreads a coarse input over n pixels of row y, from the start of a cell and up to the end of one.
template <class In, class To> AT2FF_INLINE void spread_cells(const Image<In>& image, int x, int y, int n, To* to) {
    for (int i = 0; i < n; i += kCell) {
        const To value = x + i < image.width ? To(image(x + i, y)) : 0;
        for (int j = 0; j < kCell; ++j) to[i + j] = value;
    }
}

// Asks for the N samples that lie `bytes` past `near`. The address need not be valid.
template <int N, class T> AT2FF_INLINE void prefetch([[maybe_unused]] const T* near, [[maybe_unused]] long long bytes) {
#if defined(__GNUC__)
    AT2FF_UNROLL
    for (unsigned line = 0; line < N * sizeof(T); line += 64)
        __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<unsigned long long>(near) + bytes + line), 0,
                           2);
#endif
}

// From a row of this tile to that row of the next. The processor cannot guess it from 32 short runs.
template <class T> AT2FF_INLINE long long to_next_tile(const Job& job, const Plane& plane, int left) {
    const long long sample = sizeof(T);
    return left + kTileWidth < job.width ? kTileWidth * sample : kCell * plane.stride - left * sample;
}

// A pixel's neighbourhood in rows of any length.
template <class T> struct PlaneWindow {
    const T* centre;
    long long pitch;
    AT2FF_INLINE T operator()(int dx, int dy) const { return centre[dy * pitch + dx]; }
    AT2FF_INLINE PlaneWindow next(long long pixels) const { return {centre + pixels, pitch}; }
};

template <class In> constexpr bool kIsUnconverted =
    In::coarse || sizeof(typename In::Work) == sizeof(typename In::Stored);
template <class All> constexpr bool kAllUnconverted = false;
template <class... In> constexpr bool kAllUnconverted<Inputs<In...>> = (kIsUnconverted<In> && ...);

template <class In> struct Tile {
    using Work = typename In::Work;
    static constexpr int halo = In::reach;
    static constexpr int margin = halo ? 64 / sizeof(Work) : 0;  // keeps each row's first pixel aligned
    static constexpr int pitch = kTileWidth + 2 * margin;
    static_assert(halo <= margin, "the halo must fit the margin");
    alignas(64) Work samples[In::coarse ? kWidestSpan : (kCell + 2 * halo) * pitch];
    PlaneWindow<Work> corner;

    // For a span whose windows all lie inside the plane.
    void point(const Job& job, int number, int left, int top, int width) {
        const Plane plane = job.inputs[number];
        if constexpr (In::coarse) stage(job, number, left, top, width, 0);
        else corner = {row_of<Work>(plane, top) + left, plane.stride / static_cast<long long>(sizeof(Work))};
    }

    // Columns past `width` are filled up to a whole block, so that no loop needs a remainder.
    AT2FF_APART void stage(const Job& job, int number, int left, int top, int width, int height) {
        const Image<In> image = image_of<In>(job, number);
        const int padded = whole_blocks(width);
        corner = {samples + (In::coarse ? 0 : halo * pitch + margin), In::coarse ? 0 : pitch};
        int before[halo + 1], after[halo + 1];
        for (int i = 0; i < halo; ++i) {
            before[i] = mirror(left - 1 - i, job.width);
            after[i] = mirror(left + width + i, job.width);
        }
        const long long next = to_next_tile<typename In::Stored>(job, image.plane, left);
        const bool inner_left = left >= halo, inner_right = left + width + halo <= image.width;
        if constexpr (In::coarse) {
            spread_cells(image, left, top, padded, samples);
            return;
        }
        for (int y = -halo; y < height + halo; ++y) {
            Work* row = samples + (y + halo) * pitch + margin;
            const int from = unsigned(top + y) < unsigned(image.height) ? top + y : mirror(top + y, image.height);
            const auto* start = row_of<typename In::Stored>(image.plane, from);
            prefetch<kTileWidth>(start + left, next);
            if (width == kTileWidth) {
                convert(row, start + left, kTileWidth);
            } else {
                convert(row, start + left, width);
                memset(row + width, 0, (padded + halo - width) * sizeof(Work));
            }
            if (inner_left) convert(row - halo, start + left - halo, halo);
            else
                for (int i = 0; i < halo; ++i) row[-1 - i] = Work(start[before[i]]);
            if (inner_right) convert(row + width, start + left + width, halo);
            else
                for (int i = 0; i < halo; ++i) row[width + i] = Work(start[after[i]]);
        }
    }

    template <bool MayPoint> AT2FF_INLINE auto around(int x, int y) const {
        if constexpr (MayPoint) return corner.next(x + (In::coarse ? 0 : y * corner.pitch));
        else return Window<Work, pitch>{samples + (In::coarse ? 0 : y + halo) * pitch + margin + x};
    }
};

// All of a step's inputs over one tile.
template <class Step> struct Tiles {
    static constexpr bool may_point = kAllUnconverted<typename Step::In>;
    typename Step::In::template Each<Tile> all;

    void stage(const Job& job, int left, int top, int width, int height) {
        all.each([&](auto& tile, int number) { tile.stage(job, number, left, top, width, height); });
    }

    // Makes as much of the band from `left` on ready as suits, and returns that width.
    int take(const Job& job, int left, int top, int height) {
        constexpr int halo = Step::In::reach();
        int width = lesser(kTileWidth, job.width - left);
        if constexpr (may_point)
            if (top >= halo && top + height + halo <= job.height) {
                const int inside = lesser((job.width - halo - left) / kBlock * kBlock, kWidestSpan);
                if (left >= halo && inside > 0) {
                    all.each([&](auto& tile, int number) { tile.point(job, number, left, top, inside); });
                    return inside;
                }
                if (left < halo) width = lesser(width, kBlock);
            }
        stage(job, left, top, width, height);
        return width;
    }

    // Calls f(windows...) for the pixel at (x, y) of the tile.
    template <class F> AT2FF_INLINE void around(int x, int y, F f) const {
        all.call([&](const auto& tile) AT2FF_LAMBDA { return tile.template around<may_point>(x, y); }, f);
    }
};

template <class W> AT2FF_INLINE W opaque(W window) {
    AT2FF_IN_REGISTER(window.centre);
    return window;
}

template <class Step, class Result, class... W>
AT2FF_INLINE void compute_vector(const typename Step::Params& params, Result* to, W... windows) {
    AT2FF_ACROSS
    for (int x = 0; x < kVectorFloats; ++x) to[x] = Step::at(params, windows.next(x)...);
}

template <class Step, class Result, class... W>
AT2FF_INLINE void compute_block(const typename Step::Params& params, Result* to, W... windows) {
    if constexpr (Step::in_floats) {
        AT2FF_ROLLED
        for (int x = 0; x < kBlock; x += kVectorFloats)
            compute_vector<Step>(params, to + x, opaque(windows.next(x))...);
    } else {
        AT2FF_VECTORISE
        for (int x = 0; x < kBlock; ++x) to[x] = Step::at(params, windows.next(x)...);
    }
}

template <class Shared, class... W>
AT2FF_APART void compute_shared(const typename Shared::Params params, float* to, W... windows) {
    compute_block<Shared>(params, to, windows...);
}

// Whether a step that `screens` has nothing to do in a block. If so, this gives its answers there.
template <class Step, class... W>
AT2FF_INLINE bool pass_over(const typename Step::Params& params, typename Step::Out* to, W... windows) {
    decltype(Step::may_act(params, windows...)) any = 0;
    AT2FF_ACROSS
    for (int x = 0; x < kBlock; ++x) any |= Step::may_act(params, windows.next(x)...);
    if (any) return false;
    AT2FF_ACROSS
    for (int x = 0; x < kBlock; ++x) to[x] = Step::idle(params, windows.next(x)...);
    return true;
}

// A step's answers for some whole blocks of a row. `open` and `grow` mark the undecided ones.
template <class Step, int Most = kBlock> struct Block {
    alignas(64) typename Step::Out results[kBlock];
    alignas(64) u8 open[Most], grow[Most];

    // Kept out of line: there is one copy of the arithmetic to compile, with no remainder loop.
    template <class... W>
    AT2FF_APART void compute(const typename Step::Params params, typename Step::Out* to, int count, W... windows) {
        for (int first = 0; first < (Most > kBlock ? count : kBlock); first += kBlock) {
            if constexpr (Step::screens)
                if (pass_over<Step>(params, to + first, windows.next(first)...)) {
                    if constexpr (Step::searches) memset(open + first, 0, kBlock);
                    continue;
                }
            // Narrowing has its own loop: bytes among the floats would quadruple the live registers.
            alignas(64) decltype(Step::at(params, windows...)) wide[kBlock];
            if constexpr (std::is_void_v<typename Step::Shared>) {
                compute_block<Step>(params, wide, windows.next(first)...);
            } else {
                compute_shared<typename Step::Shared>(params, wide, windows.next(first)...);
            }
            AT2FF_VECTORISE
            for (int x = 0; x < kBlock; ++x) {
                (to + first)[x] = narrow<typename Step::Out>(wide[x]);
                if constexpr (Step::searches) (open + first)[x] = wide[x] <= kUndecided;
                if constexpr (Step::grows) (grow + first)[x] = wide[x] == kGrow;
            }
        }
    }
};

template <class Step> AT2FF_APART void search(const Job& job, const typename Step::Params& params, int x, int y) {
    row_of<typename Step::Out>(job.out, y)[x] = search_at<Step>(job, params, x, y);
}

}  // namespace
