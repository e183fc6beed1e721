// From a picture's planes to an estimate, and from that to smaller ones. Twin: backends/numpy/noise/load.py.
#pragma once
#include "blocks.h"

namespace {

// Whether a sample is a number that is small enough to work with, once it is multiplied by `gain`. NaN is told by its
// bits.
AT2FF_INLINE bool is_usable(float sample, float gain) {
    Bits own, limit;
    own.real = sample, limit.real = lesser(1e16f / gain, 3e38f);
    return (own.whole & 0x7fffffffu) <= limit.whole;
}

template <class T> AT2FF_INLINE float loaded(T sample, float gain) {
    if constexpr (kIsFloat<T>) return is_usable(sample, gain) ? sample * gain : 0.f;
    else return float(sample);
}

// Calls f with a sample of the plane's type.
template <class F> AT2FF_INLINE void with_type_of(const Array& plane, F f) {
    plane.bytes == 1 ? f(u8()) : plane.bytes == 2 ? f(u16()) : f(float());
}

// Writes one row of a run's blocks, for a plane whose row is value(0) to value(width - 1).
template <class F> AT2FF_INLINE void fill_row(const BlockRun& run, const Array& estimate, int row, F value) {
    float* to = run.plane.samples(estimate, {0, row});
    const int first = kSide * run.first, last = kSide * run.last, width = run.plane.width;
    const int start = bounded(kSide, first, last), end = bounded(kSide + width, first, last);
    AT2FF_ACROSS
    for (int x = start; x < end; ++x) to[x] = value(x - kSide);
    AT2FF_ROLLED_ON_GPU
    for (int i = first; i < last - (end - start); ++i) {
        const int x = i < start ? i : i + (end - start);
        to[x] = value(mirror(x - kSide, width));
    }
}

// A picture as an estimate that has all its noise. RGB becomes luma and two colour differences, by BT.601.
struct LoadEstimate : OnBlocks {
    static constexpr int inputs = 3;  // the planes. A grey picture gives its one three times
    struct Params {
        Geometry geometry;
        float is_rgb;
        float gain;  // brings floats into a range in which their squares are floats too
    };

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) { return runs_in(p.geometry); }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 6 * int(p.geometry.width); }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int part) {
        const BlockRun run = run_of(p.geometry, part);
        with_type_of(job.inputs[0], [&](auto sample) AT2FF_LAMBDA { load<decltype(sample)>(p, job, run); });
        for (int column = run.first; column < run.last; ++column) {
            const float* block = run.plane.samples(job.out, {kSide * column, kSide * run.row});
            Floats sums = all(0.f);
            each_column([&](int x) AT2FF_LAMBDA {
                repeat<kSide>(0, [&](int y) AT2FF_LAMBDA { sums += floats_at(block + y * run.plane.pitch() + x); });
            });
            const auto set = [&](int map, float value)
                                 AT2FF_LAMBDA { *run.plane.map(job.out, map, {column, run.row}) = value; };
            set(kMeanShare, 1), set(kDetailShare, 1), set(kMismatch, 0);
            set(kMean, sum_of_lanes(sums) / (kSide * kSide));
        }
    }

    template <class T> static AT2FF_INLINE void load(const Params& p, const ListJob& job, const BlockRun& run) {
        const float of_red = run.index == 0 ? 0.299f : run.index == 1 ? -0.168736f : 0.5f;
        const float of_blue = run.index == 0 ? 0.114f : run.index == 1 ? 0.5f : -0.081312f;
        const float of_green = (run.index == 0) - of_red - of_blue;
        AT2FF_ROLLED_ON_GPU
        for (int row = kSide * run.row; row < kSide * (run.row + 1); ++row) {
            const auto samples_of = [&](const Array& plane) AT2FF_LAMBDA {
                const T* from = at<T>(plane, 0, mirror(row - kSide, run.plane.height));
                return [from, gain = p.gain](int x) AT2FF_LAMBDA { return loaded(from[x], gain); };
            };
            const auto first = samples_of(job.inputs[0]);
            if (p.is_rgb) {
                const auto green = samples_of(job.inputs[1]), blue = samples_of(job.inputs[2]);
                fill_row(run, job.out, row, [=](int x) AT2FF_LAMBDA {
                    return of_red * first(x) + of_green * green(x) + of_blue * blue(x);
                });
            } else {
                fill_row(run, job.out, row,
                         run.index == 0 ? first : samples_of(run.index == 1 ? job.inputs[1] : job.inputs[2]));
            }
        }
    }
};

// The mean of square number x in a row of squares.
template <int Side> AT2FF_INLINE float square_mean(const float* row, int pitch, int x) {
    float sum = 0;
    repeat<Side>(0, [&](int dx) AT2FF_LAMBDA {
        float column = 0;
        repeat<Side>(0, [&](int dy) AT2FF_LAMBDA { column += row[dy * pitch + Side * x + dx]; });
        sum += column;
    });
    return sum * (1.f / (Side * Side));
}

// An estimate to the means of its squares of 2x2 or 4x4. The smaller estimate's maps are not written.
struct Coarsen : OnBlocks {
    static constexpr int inputs = 1;
    struct Params {
        Geometry geometry;  // of the input
        float factor;
    };

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) { return runs_in(p.geometry.shrunk(int(p.factor))); }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 3 * int(p.factor * p.geometry.width); }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int part) {
        p.factor == 2 ? shrink<2>(p, job, part) : shrink<4>(p, job, part);
    }

    template <int Factor> static AT2FF_INLINE void shrink(const Params& p, const ListJob& job, int part) {
        const BlockRun run = run_of(p.geometry.shrunk(Factor), part);
        const PaddedPlane large = p.geometry.plane(run.index);
        const int pitch = large.pitch();
        AT2FF_ROLLED_ON_GPU
        for (int row = kSide * run.row; row < kSide * (run.row + 1); ++row) {
            const float* from =
                large.samples(job.inputs[0], {kSide, kSide + Factor * mirror(row - kSide, run.plane.height)});
            fill_row(run, job.out, row, [=](int x) AT2FF_LAMBDA { return square_mean<Factor>(from, pitch, x); });
        }
    }
};

}  // namespace
