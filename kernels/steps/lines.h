// Damage that runs along a column or a row: a sensor's stripes and bad lines, and film scratches.
// Twin: backends/numpy/lines.py.
#pragma once
#include "list_step.h"

namespace {

constexpr int kBand = 16;

// The means of a plane's columns over each band of rows; or of its rows, over each band of columns.
struct Profiles : Gathers {
    static constexpr int inputs = 1, kPiece = AT2FF_ON_GPU_OR(1, 256);
    struct Params {
        float of_rows;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kPiece - 1) / kPiece; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return 4 * lesser(kPiece, job.out.width); }

    template <class T> static AT2FF_INLINE void means(const Params& p, const ListJob& job, int row, int part) {
        using Sum = typename Either<sizeof(T) == 4, float, int>::Type;
        const int first = part * kPiece, count = lesser(kPiece, job.out.width - first);
        Sum sums[kPiece] = {};
        if (p.of_rows) {
            const T* from = at<T>(job.inputs[0], first * kBand, row);
            for (int x = 0; x < count; ++x)
                for (int i = 0; i < kBand; ++i) sums[x] += from[x * kBand + i];
        } else {
            for (int i = 0; i < kBand; ++i) {
                const T* from = at<T>(job.inputs[0], first, row * kBand + i);
                AT2FF_ACROSS
                for (int x = 0; x < count; ++x) sums[x] += from[x];
            }
        }
        for (int x = 0; x < count; ++x) *at<float>(job.out, first + x, row) = float(sums[x]) * (1.f / kBand);
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        if (job.inputs[0].bytes == 1) means<u8>(p, job, row, part);
        else if (job.inputs[0].bytes == 2) means<u16>(p, job, row, part);
        else means<float>(p, job, row, part);
    }
};

// Takes each column's and each row's offset off a plane. Whole numbers are dithered, so that fractions count too.
struct Destripe : Gathers {
    static constexpr int inputs = 3, kPiece = AT2FF_ON_GPU_OR(4, 512);  // plane; one row of floats for columns; for rows
    static constexpr unsigned kAcross = 49471, kDown = 37345;  // 65536ths. Their multiples spread evenly either way
    struct Params {
        float black, white, top, phase;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kPiece - 1) / kPiece; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return kPiece; }

    template <class T> static AT2FF_INLINE void level(const Params& p, const ListJob& job, int row, int part) {
        const int first = part * kPiece, end = lesser(first + kPiece, job.out.width);
        const T* from = at<T>(job.inputs[0], 0, row);
        T* to = at<T>(job.out, 0, row);
        const float* of_columns = at<float>(job.inputs[1], 0, 0);
        const float of_the_row = *at<float>(job.inputs[2], row, 0), black = p.black, white = p.white, top = p.top;
        const unsigned phase = unsigned(p.phase) + kDown * unsigned(row);
        AT2FF_ACROSS
        for (int x = first; x < end; ++x) {
            const float own = from[x], dither = float(int((phase + kAcross * unsigned(x)) & 65535)) * (1.f / 65536);
            const float offset = (own == black) | (own == white) ? 0.f : of_columns[x] + of_the_row;
            if constexpr (kIsFloat<T>) {
                to[x] = own - offset;
            } else {
                const float change = dither - offset;
                const int whole = int(change) - (change < float(int(change)));  // rounded down
                to[x] = T(bounded(from[x] + whole, 0, greater(int(top), int(from[x]))));
            }
        }
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        if (job.out.bytes == 1) level<u8>(p, job, row, part);
        else if (job.out.bytes == 2) level<u16>(p, job, row, part);
        else level<float>(p, job, row, part);
    }
};

// Mends listed samples of a sensor's bad lines, which are one or two wide.
struct Bridge : Scatters {
    static constexpr int inputs = 2;  // floats: across, along, width, whether it is a row, gain, offset; plane
    static constexpr int kWindow = 3;
    struct Params {
        float noise, top;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 2000; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const float* entry = at<float>(job.inputs[0], 0, row);
        const Array plane = job.inputs[1];
        const int first = int(entry[0]), along = int(entry[1]), width = int(entry[2]), last = first + width - 1;
        const bool is_row = entry[3] > 0;
        const int across = is_row ? plane.height : plane.width, length = is_row ? plane.width : plane.height;
        const auto value = [&](int u, int v) AT2FF_LAMBDA {
            v = mirror(v, length);
            return is_row ? sample_of(plane, v, u) : sample_of(plane, u, v);
        };
        // The k-th line before the gap, or after it. Beyond the plane's edge, the other side serves.
        const auto beside = [&](int k) AT2FF_LAMBDA {
            const int before = first - absolute(k), after = last + absolute(k);
            return bounded((k < 0 ? before >= 0 : after >= across) ? before : after, 0, across - 1);
        };
        const auto put = [&](int u, float result) AT2FF_LAMBDA {
            set_sample(job.out, is_row ? along : u, is_row ? u : along, result, p.top);
        };
        if (entry[4] > 0) {
            for (int u = first; u <= last; ++u) put(u, (value(u, along) - entry[5]) / entry[4]);
            return;
        }

        // Optics draw alike in both directions. So how far to follow the slopes into the gap is fitted to like gaps
        // along the lines beside it.
        const float unit = 1 / p.noise;
        float aa = 0, ab = 0, bb = 0, at_a = 0, at_b = 0;
        AT2FF_ROLLED_ON_GPU
        for (int n = 0; n < 4; ++n) {
            const int u = beside(n < 2 ? n - 2 : n - 1);
            AT2FF_ROLLED_ON_GPU
            for (int v = along - kWindow; v <= along + kWindow - (width - 1); ++v) {
                const auto pair = [&](int k)
                                      AT2FF_LAMBDA { return 0.5f * (value(u, v - k) + value(u, v + width - 1 + k)); };
                const float near = pair(1), far = pair(2);
                const float a = unit * (near - far), b = unit * (far - pair(3)), target = unit * (pair(0) - near);
                aa += a * a, ab += a * b, bb += b * b, at_a += a * target, at_b += b * target;
            }
        }
        const float ridge = 30 + 1e-3f * (aa + bb), scale = 1 / (aa + bb + ridge);
        aa = (aa + ridge) * scale, bb = (bb + ridge) * scale, ab *= scale, at_a *= scale, at_b *= scale;
        const float determinant = aa * bb - ab * ab;
        const float of_a = bounded((at_a * bb - at_b * ab) / determinant, -0.5f, float(width));
        const float of_b = bounded((at_b * aa - at_a * ab) / determinant, -float(width), 0.5f);
        float even[3], odd[3];
        repeat<3>(3, [&](int k) AT2FF_LAMBDA {
            const float before = value(beside(-1 - k), along), after = value(beside(1 + k), along);
            even[k] = 0.5f * (before + after), odd[k] = 0.5f * (before - after);
        });
        const float middle = even[0] + of_a * (even[0] - even[1]) + of_b * (even[1] - even[2]);
        const float tilt = float(width - 1) * (0.5f * odd[0] - 0.1f * odd[1]);  // a cubic's
        put(first, middle + tilt);
        if (width > 1) put(last, middle - tilt);
    }
};

// Takes from each listed piece of a row what a scratch has added: the excess over its flanks that lasts along it.
struct Descratch : Scatters {
    static constexpr int inputs = 2;  // left, right (the flanks' columns) and row; plane
    struct Params {
        float top;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 600; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const int* entry = at<int>(job.inputs[0], 0, row);
        const Array plane = job.inputs[1];
        const int left = entry[0], right = entry[1], y = entry[2];
        const auto value = [&](int x, int dy) AT2FF_LAMBDA {
            return sample_of(plane, mirror(x, plane.width), mirror(y + dy, plane.height));
        };
        float lefts[9], rights[9];
        repeat<9>(9,
                  [&](int i) AT2FF_LAMBDA { lefts[i] = value(left, 2 * i - 8), rights[i] = value(right, 2 * i - 8); });
        // What is left may stand off the flanks as far as the picture beside it does.
        const float room = magnitude(lefts[4] - rights[4]) + magnitude(lefts[4] - value(left - 2, 0)) +
                           magnitude(rights[4] - value(right + 2, 0));
        float low = lesser(lefts[0], rights[0]), high = greater(lefts[0], rights[0]);
        repeat<9>(9, [&](int i) AT2FF_LAMBDA {
            low = lesser(low, lesser(lefts[i], rights[i])), high = greater(high, greater(lefts[i], rights[i]));
        });
        AT2FF_ROLLED_ON_GPU
        for (int x = left + 1; x < right; ++x) {
            const float share = float(x - left) / float(right - left);
            float excesses[9];
            repeat<9>(9, [&](int i) AT2FF_LAMBDA {
                excesses[i] = value(x, 2 * i - 8) - (lefts[i] + share * (rights[i] - lefts[i]));
            });
            const float own = excesses[4];
            sort(excesses);
            const float result = value(x, 0) - own + bounded(own - excesses[4], -room, room);
            set_sample(job.out, x, y, bounded(result, lesser(low, value(x, 0)), greater(high, value(x, 0))), p.top);
        }
    }
};

}  // namespace
