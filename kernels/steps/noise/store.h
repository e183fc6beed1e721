// From the smoothed estimates back to a picture's planes. Twin: backends/numpy/noise/store.py.
#pragma once
#include "load.h"

namespace {

// Bilinear enlargement. Sample i of a row that is Factor times longer lies this far past the small sample below it.
template <int Factor> AT2FF_INLINE constexpr int sample_below(int i) { return (i + Factor / 2) / Factor - 1; }
template <int Factor> AT2FF_INLINE constexpr float way_past(int i) {
    return ((i + Factor / 2) % Factor + 0.5f) / Factor;
}

// A vector of the enlarged row, from sample x on. `small(i)` gives a vector of the small row from its sample i on.
template <int Factor, class Row> AT2FF_INLINE Floats enlarged_across(int x, Row small) {
#if defined(AT2FF_VECTORS)
    const Floats near = small(x / Factor - 1);
    const Floats below = from_lanes([&](int i) AT2FF_LAMBDA { return near[sample_below<Factor>(i) + 1]; });
    const Floats above = from_lanes([&](int i) AT2FF_LAMBDA { return near[sample_below<Factor>(i) + 2]; });
    return below + from_lanes([](int i) AT2FF_LAMBDA { return way_past<Factor>(i); }) * (above - below);
#else
    const float below = small(sample_below<Factor>(x)), above = small(sample_below<Factor>(x) + 1);
    return below + way_past<Factor>(x) * (above - below);
#endif
}

// A vector of columns of an enlarged block. `small(x, y)` counts from the small sample at the block's corner.
template <int Factor, class Small> AT2FF_INLINE void enlarge_block(int x, Small small, Floats (&rows)[8]) {
    Floats across[kSide / Factor + 2];
    repeat<kSide / Factor + 2>(0, [&](int y) AT2FF_LAMBDA {
        across[y] = enlarged_across<Factor>(x, [&](int i) AT2FF_LAMBDA { return small(i, y - 1); });
    });
    repeat<8>(8, [&](int y) AT2FF_LAMBDA {
        const Floats upper = across[sample_below<Factor>(y) + 1], lower = across[sample_below<Factor>(y) + 2];
        rows[y] = upper + way_past<Factor>(y) * (lower - upper);
    });
}

// What smoothing has changed at half size and at an eighth, together at half size.
struct CoarseChange : OnBlocks {
    static constexpr int inputs = 4;  // the half-size estimate before and after, and the eighth-size one likewise
    struct Params {
        Geometry geometry;  // at half size
    };

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) { return runs_in(p.geometry); }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 6 * int(p.geometry.width); }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int part) {
        const BlockRun run = run_of(p.geometry, part);
        const PaddedPlane half = run.plane, eighth = p.geometry.shrunk(4).plane(run.index);
        for (int column = run.first; column < run.last; ++column) {
            const Point small_corner = {kSide + 2 * (column - 1), kSide + 2 * (run.row - 1)},
                        corner = {kSide * column, kSide * run.row};
            const float *small_before = eighth.samples(job.inputs[2], small_corner),
                        *small_after = eighth.samples(job.inputs[3], small_corner);
            const auto small_change = [&](int x, int y) AT2FF_LAMBDA {
                return floats_at(small_after + y * eighth.pitch() + x) -
                       floats_at(small_before + y * eighth.pitch() + x);
            };
            const float *before = half.samples(job.inputs[0], corner), *after = half.samples(job.inputs[1], corner);
            float* to = half.samples(job.out, corner);
            Floats sums = all(0.f);
            each_column([&](int x) AT2FF_LAMBDA {
                Floats rows[8];
                enlarge_block<4>(x, small_change, rows);
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    const int i = y * half.pitch() + x;
                    const Floats change = floats_at(after + i) - floats_at(before + i) + rows[y];
                    store_floats(to + i, change);
                    sums += change;
                });
            });
            *half.map(job.out, kMean, {column, run.row}) = sum_of_lanes(sums) / (kSide * kSide);
        }
    }
};

// For each plane, by how much the input's mean exceeds that of the smoothed estimate with its coarse change.
// The filters favour small differences, which shifts the mean where the noise is skewed, as it is in the dark.
struct MeanLost : Gathers {
    static constexpr int inputs = 3, kSums = 128;  // the estimate before smoothing, and after; the coarse change
    struct Params {
        Geometry geometry;
        float has_coarse_change;
    };
    struct Shared {
        float sums[kSums];
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 20000; }

    // Every kSums-th row's part of the mean of value(block), over a plane's whole blocks.
    template <class F> static AT2FF_INLINE float part_of_mean(const PaddedPlane& plane, int first_row, F value) {
        const int columns = plane.width / kSide, rows = plane.height / kSide;
        float sum = 0;
        for (int y = first_row; y < rows; y += kSums)
            for (int x = 0; x < columns; ++x) sum += value(Point{1 + x, 1 + y});
        return sum / float(greater(columns * rows, 1));
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int index, int, Shared& shared) {
        const PaddedPlane full = p.geometry.plane(index), half = p.geometry.shrunk(2).plane(index);
        const auto lost = [&](Point block) AT2FF_LAMBDA {
            return *full.map(job.inputs[0], kMean, block) - *full.map(job.inputs[1], kMean, block);
        };
        const auto added = [&](Point block) AT2FF_LAMBDA { return *half.map(job.inputs[2], kMean, block); };
        together(kSums, [&](int i) AT2FF_LAMBDA {
            shared.sums[i] = part_of_mean(full, i, lost) - (p.has_coarse_change ? part_of_mean(half, i, added) : 0.f);
        });
        together(1, [&](int) AT2FF_LAMBDA {
            float total = 0;
            for (const float sum : shared.sums) total += sum;
            *at<float>(job.out, 0, index) = total;
        });
    }
};

// One plane of the result: the smoothed estimate, with the coarse change and the mean that was lost.
//
// Plain rounding would move a flat field to the nearest whole level. So where that shifts a tile's mean by more than
// kTolerance of it, a dither rounds just enough samples the other way.
struct StorePlane : Gathers {
    static constexpr int inputs = 4;       // the picture's plane, estimate, coarse change, each plane's lost mean
    static constexpr int kTileWidth = 64;  // a tile is one block high
    static constexpr int kLongestRun = AT2FF_ON_GPU_OR(kTileWidth, 1 << 15);
    static constexpr float kTolerance = 0.0004f;
    struct Params {
        Geometry geometry;
        float of_luma, of_blue, of_red;  // the plane as a sum of the estimate's
        float has_coarse_change;
        float amount;  // of the change, that is made
        float top, gain, has_invalid, invalid;
    };
    struct Shared {
        alignas(32) float values[kSide][kTileWidth];
        alignas(32) float lacks[kTileWidth], errors[kTileWidth];  // of rounding, summed down each column
    };
    struct Tile {
        Point corner, size;
        int vectors;  // in a row
    };

    static AT2FF_INLINE int entries(const ListJob& job) { return whole_parts(job.out.height, kSide); }
    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return whole_parts(job.out.width, kLongestRun); }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return 12 * job.out.width; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part, Shared& shared) {
        const int end = lesser(kLongestRun * (part + 1), job.out.width);
        for (int left = kLongestRun * part; left < end; left += kTileWidth) {
            const Point corner = {left, kSide * row};
            const Point size = {lesser(kTileWidth, end - left), lesser(kSide, job.out.height - corner.y)};
            store_tile(p, job, {corner, size, whole_parts(size.x, kWide)}, shared);
        }
    }

    static AT2FF_INLINE void store_tile(const Params& p, const ListJob& job, const Tile& tile, Shared& shared) {
        bool is_kept = false;
        with_type_of(job.out, [&](auto sample) AT2FF_LAMBDA {
            using T = decltype(sample);
            is_kept = keep_if_constant<typename Either<kIsFloat<T>, unsigned, T>::Type>(job, tile);
        });
        if (is_kept) return;
        bool is_first = true;
        AT2FF_ROLLED_ON_GPU
        for (int index = 0; index < 3; ++index) {
            const float weight = index == 0 ? p.of_luma : index == 1 ? p.of_blue : p.of_red;
            if (weight == 0) continue;
            add_plane(p, job, index, weight, is_first, tile, shared);
            is_first = false;
        }
        with_type_of(job.out, [&](auto sample) AT2FF_LAMBDA {
            using T = decltype(sample);
            if constexpr (kIsFloat<T>) {
                store_exactly(p, job, tile, shared);
            } else {
                if (p.amount != 1 || p.has_invalid) hold_back<T>(p, job, tile, shared);
                store_rounded<T>(p, job, tile, shared);
            }
        });
    }

    // A tile of one value has no noise: it is a black bar, a mask or a clipped highlight. Floats count by their bits.
    template <class T> static AT2FF_INLINE bool keep_if_constant(const ListJob& job, const Tile& tile) {
        const T first = *at<T>(job.inputs[0], tile.corner.x, tile.corner.y);
        AT2FF_ROLLED_ON_GPU
        for (int y = 0; y < tile.size.y; ++y) {
            const T* row = at<T>(job.inputs[0], tile.corner.x, tile.corner.y + y);
            T differences = 0;
            AT2FF_ACROSS
            for (int x = 0; x < tile.size.x; ++x) differences |= row[x] ^ first;
            if (differences) return false;
        }
        together(tile.size.y, [&](int y) AT2FF_LAMBDA {
            T* row = at<T>(job.out, tile.corner.x, tile.corner.y + y);
            for (int x = 0; x < tile.size.x; ++x) row[x] = first;
        });
        return true;
    }

    static AT2FF_INLINE void add_plane(const Params& p, const ListJob& job, int index, float weight, bool is_first,
                                       const Tile& tile, Shared& shared) {
        const PaddedPlane full = p.geometry.plane(index), half = p.geometry.shrunk(2).plane(index);
        const float lost = *at<float>(job.inputs[3], 0, index);
        const float* from = full.samples(job.inputs[1], {kSide + tile.corner.x, kSide + tile.corner.y});
        const float* change = half.samples(job.inputs[2], {kSide + tile.corner.x / 2, kSide + tile.corner.y / 2});
        together(tile.vectors, [&](int i) AT2FF_LAMBDA {
            const int x = kWide * i;
            prefetch_block(full, job.inputs[1], {(tile.corner.x + x) / kSide, tile.corner.y / kSide}, 2);
            Floats rows[8];
            if (p.has_coarse_change)
                enlarge_block<2>(
                    x, [&](int u, int v) AT2FF_LAMBDA { return floats_at(change + v * half.pitch() + u) + lost; },
                    rows);
            else repeat<8>(8, [&](int y) AT2FF_LAMBDA { rows[y] = all(lost); });
            repeat<8>(
                8, [&](int y) AT2FF_LAMBDA { rows[y] = weight * (rows[y] + floats_at(from + y * full.pitch() + x)); });
            if (!is_first) repeat<8>(8, [&](int y) AT2FF_LAMBDA { rows[y] += floats_at(&shared.values[y][x]); });
            repeat<8>(8, [&](int y) AT2FF_LAMBDA { store_floats(&shared.values[y][x], rows[y]); });
        });
    }

    // A sample, moved by `amount` of the way to its value. A depth map's holes stay.
    static AT2FF_INLINE float partly_moved(const Params& p, float own, float value) {
        return own == (p.has_invalid ? p.invalid : -3e38f) ? own : own + p.amount * (value - own);
    }

    static AT2FF_INLINE void store_exactly(const Params& p, const ListJob& job, const Tile& tile,
                                           const Shared& shared) {
        together(tile.size.y, [&](int y) AT2FF_LAMBDA {
            const unsigned* from = at<unsigned>(job.inputs[0], tile.corner.x, tile.corner.y + y);
            unsigned* to = at<unsigned>(job.out, tile.corner.x, tile.corner.y + y);
            AT2FF_ACROSS
            for (int x = 0; x < tile.size.x; ++x) {
                Bits own, result;
                own.whole = from[x];
                result.real = partly_moved(p, own.real, shared.values[y][x] * (1 / p.gain));
                to[x] = is_usable(own.real, p.gain) ? result.whole : own.whole;
            }
        });
    }

    template <class T>
    static AT2FF_INLINE void hold_back(const Params& p, const ListJob& job, const Tile& tile, Shared& shared) {
        together(tile.size.y, [&](int y) AT2FF_LAMBDA {
            const T* from = at<T>(job.inputs[0], tile.corner.x, tile.corner.y + y);
            AT2FF_ACROSS
            for (int x = 0; x < tile.size.x; ++x) shared.values[y][x] = partly_moved(p, from[x], shared.values[y][x]);
        });
    }

    template <class T>
    static AT2FF_INLINE void store_rounded(const Params& p, const ListJob& job, const Tile& tile, Shared& shared) {
        together(tile.vectors, [&](int i) AT2FF_LAMBDA {
            const int x = kWide * i;
            Floats lacks = all(0.f), errors = all(0.f);
            repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                if (y >= tile.size.y) return;
                const Floats value = within(floats_at(&shared.values[y][x]), 0.f, p.top);
                const Floats lack = value - floats(truncated(value + 0.5f));
                lacks += lack, errors += with_bits(bits_of(lack) & 0x7fffffff);
                store_floats(&shared.values[y][x], value);
            });
            store_floats(shared.lacks + x, lacks), store_floats(shared.errors + x, errors);
        });
        const auto total = [&](const float* columns) AT2FF_LAMBDA {
            Floats sums = all(0.f);
            float rest = 0;
            for (int i = 0; i < tile.size.x / kWide; ++i) sums += floats_at(columns + kWide * i);
            for (int x = tile.size.x / kWide * kWide; x < tile.size.x; ++x) rest += columns[x];
            return sum_of_lanes(sums) + rest;
        };
        const float lack = total(shared.lacks), errors = total(shared.errors);
        const float excess = magnitude(lack) - kTolerance * tile.size.y * total(shared.values[0]);
        if (excess <= 0)
            return write<T>(job, tile, [&](int x, int y) AT2FF_LAMBDA {
                return truncated(floats_at(&shared.values[y][x]) + 0.5f);
            });

        // A sample that was rounded against `way` goes that way, with a chance of `flips` times its rounding error.
        const float way = lack > 0 ? 1 : -1, flips = 2 * excess / (errors + magnitude(lack));
        const Words lanes = truncated(from_lanes([](int lane) AT2FF_LAMBDA { return float(lane); }));
        write<T>(job, tile, [&](int x, int y) AT2FF_LAMBDA {
            // Steps by two irrational shares of the whole spread evenly over any part of the picture.
            const Words phase = (lanes * 49471 + ((tile.corner.x + x) * 49471 + (tile.corner.y + y) * 37345)) & 0xffff;
            const Floats value = floats_at(&shared.values[y][x]), nearest = floats(truncated(value + 0.5f));
            return truncated(65536 * way * flips * (value - nearest) > floats(phase + 1) ? nearest + way : nearest);
        });
    }

    // Writes the tile's samples, of which samples(x, y) gives a vector.
    template <class T, class Samples>
    static AT2FF_INLINE void write(const ListJob& job, const Tile& tile, Samples samples) {
        together(tile.size.y, [&](int y) AT2FF_LAMBDA {
            T* to = at<T>(job.out, tile.corner.x, tile.corner.y + y);
            int x = 0;
            for (; x + kWide <= tile.size.x; x += kWide) store_narrow<kWide>(to + x, samples(x, y));
            if (x == tile.size.x) return;
            alignas(32) int rest[kWide];
            store_words(rest, samples(x, y));
            for (int lane = 0; x + lane < tile.size.x; ++lane) to[x + lane] = T(rest[lane]);
        });
    }
};

}  // namespace
