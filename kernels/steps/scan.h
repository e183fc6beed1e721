// From a film scan to a small 8-bit picture of it, and that picture's repairs back. Twin: backends/numpy/scan.py.
// A curve is one row of 256 floats: the scan's value at each 8-bit level.
#pragma once
#include "list_step.h"

namespace {

// The means of a plane's squares. The last row and column fill out those at the edges.
struct Reduce : Gathers {
    static constexpr int inputs = 1, kLargest = 16, kPiece = AT2FF_ON_GPU_OR(1, 64);
    struct Params {
        float factor;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kPiece - 1) / kPiece; }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) {
        return kPiece * int(p.factor * (p.factor + 2)) / 2;
    }

    template <class T> static AT2FF_INLINE void means(const Params& p, const ListJob& job, int row, int part) {
        const Array plane = job.inputs[0];
        const int factor = lesser(int(p.factor), kLargest), first = part * kPiece;
        const int count = lesser(kPiece, job.out.width - first),
                  n = lesser(count * factor, plane.width - first * factor);
        float down[kPiece * kLargest];
        for (int x = 0; x < n; ++x) down[x] = 0;
        for (int i = 0; i < factor; ++i) {
            const T* from = at<T>(plane, first * factor, lesser(row * factor + i, plane.height - 1));
            AT2FF_ACROSS
            for (int x = 0; x < n; ++x) down[x] += from[x];
        }
        for (int x = 0; x < count; ++x) {
            float sum = 0;
            for (int i = 0; i < factor; ++i) sum += down[lesser(x * factor + i, n - 1)];
            *at<float>(job.out, first + x, row) = sum / float(factor * factor);
        }
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        if (job.inputs[0].bytes == 1) means<u8>(p, job, row, part);
        else if (job.inputs[0].bytes == 2) means<u16>(p, job, row, part);
        else means<float>(p, job, row, part);
    }
};

// The nearest level of the curve.
struct Tone : Gathers {
    static constexpr int inputs = 2, kPiece = AT2FF_ON_GPU_OR(4, 256);  // floats, curve
    using Params = NoParams;

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kPiece - 1) / kPiece; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 12 * kPiece; }

    static AT2FF_INLINE void run(const Params&, const ListJob& job, int row, int part) {
        const int first = part * kPiece, count = lesser(kPiece, job.out.width - first);
        const float *from = at<float>(job.inputs[0], first, row), *curve = at<float>(job.inputs[1], 0, 0);
        int levels[kPiece] = {};
        for (int step = 128; step; step /= 2)
            for (int x = 0; x < count; ++x)
                levels[x] += step * (2 * from[x] >= curve[levels[x] + step - 1] + curve[levels[x] + step]);
        for (int x = 0; x < count; ++x) *at<u8>(job.out, first + x, row) = u8(levels[x]);
    }
};

// Carries the small picture's repairs to the scan, in the listed squares of it. A faint one is subtracted. Under
// a stark one the scan holds nothing, and it gets the grain of another square.
struct Enlarge : Scatters {
    static constexpr int inputs =
        6;  // x, y and the way to that square; scan, its means, levels before and after, curve
    struct Params {
        float factor, side, faint, stark, top;
    };

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) { return int(p.side * p.factor); }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 60 * int(p.side * p.factor); }

    // Interpolates value(x, y) between the small picture's samples.
    template <class F> static AT2FF_INLINE float between(const Array& small, float x, float y, F value) {
        x = bounded(x, 0.f, float(small.width - 1)), y = bounded(y, 0.f, float(small.height - 1));
        const int left = int(x), top = int(y), right = lesser(left + 1, small.width - 1);
        const auto along = [&](int v) AT2FF_LAMBDA {
            const float start = value(left, v);
            return start + (x - left) * (value(right, v) - start);
        };
        const float upper = along(top);
        return upper + (y - top) * (along(lesser(top + 1, small.height - 1)) - upper);
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const int* entry = at<int>(job.inputs[0], 0, row);
        const Array scan = job.inputs[1], means = job.inputs[2];
        const float* curve = at<float>(job.inputs[5], 0, 0);
        const int factor = int(p.factor), y = entry[1] * factor + part;
        if (y >= scan.height) return;
        const auto before = [&](int u, int v) AT2FF_LAMBDA { return int(*at<u8>(job.inputs[3], u, v)); };
        const auto after = [&](int u, int v) AT2FF_LAMBDA { return int(*at<u8>(job.inputs[4], u, v)); };
        const auto small = [&](int place) AT2FF_LAMBDA { return (place + 0.5f) / p.factor - 0.5f; };
        AT2FF_ROLLED_ON_GPU
        for (int x = entry[0] * factor; x < lesser((entry[0] + int(p.side)) * factor, scan.width); ++x) {
            const auto here = [&](auto value) AT2FF_LAMBDA { return between(means, small(x), small(y), value); };
            const float size =
                here([&](int u, int v) AT2FF_LAMBDA { return float(absolute(after(u, v) - before(u, v))); });
            if (size < 0.499f) continue;  // clear of the shares that interpolation gives
            float result = sample_of(scan, x, y) +
                           here([&](int u, int v) AT2FF_LAMBDA { return curve[after(u, v)] - curve[before(u, v)]; });
            if (size > p.faint) {
                const int from_x = bounded(x + entry[2] * factor, 0, scan.width - 1);
                const int from_y = bounded(y + entry[3] * factor, 0, scan.height - 1);
                float grain = sample_of(scan, from_x, from_y);
                AT2FF_ROLLED_ON_GPU
                for (int i = 0; i < 4; ++i)
                    grain -= 0.25f * between(means, small(from_x) + (i % 2 - 0.5f), small(from_y) + (i / 2 - 0.5f),
                                             [&](int u, int v) AT2FF_LAMBDA { return *at<float>(means, u, v); });
                const float ground = here([&](int u, int v) AT2FF_LAMBDA { return curve[after(u, v)]; });
                result += lesser((size - p.faint) / (p.stark - p.faint), 1.f) * (ground + grain - result);
            }
            set_sample(job.out, x, y, result, p.top);
        }
    }
};

}  // namespace
