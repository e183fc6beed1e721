// The motion between two estimates. match.h finds it on small proxies, and these steps prepare, refine and apply it.
// Twin: backends/numpy/noise/motion.py.
#pragma once
#include "../proxy.h"
#include "load.h"

namespace {

// The luma of a half-size estimate as a proxy of half that size. The proxy's chroma is not written.
struct SearchProxy : Gathers {
    static constexpr int inputs = 1;
    struct Params {
        Geometry geometry;  // of the input
        float black, level;
    };

    static AT2FF_INLINE int entries(const ListJob& job) { return luma_rows(job.out); }
    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return whole_parts(job.out.width, kRun); }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return job.out.width; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const PaddedPlane luma = p.geometry.plane(0);
        const int y = 2 * mirror(row - kMargin, whole_parts(luma.height, 2)), pitch = luma.pitch();
        const float* from = luma.samples(job.inputs[0], {kSide, kSide + y});
        const float per_level = 1 / p.level, black = p.black;
        fill_mirrored(at<u8>(job.out, 0, row), part * kRun, lesser((part + 1) * kRun, job.out.width), kMargin,
                      whole_parts(luma.width, 2), [=](int x) AT2FF_LAMBDA {
                          return narrow<u8>((square_mean<2>(from, pitch, x) - black) * per_level);
                      });
    }
};

// BlockMatch's vectors to a motion field, with one step of Lucas and Kanade's method on the half-size estimates.
// That finds the fractions of a pixel by which a camera drifts, which would otherwise blur the average over time.
struct RefineMotion : Gathers {
    static constexpr int inputs = 3;  // BlockMatch's vectors, and the half-size estimate and reference
    static constexpr int kWindow = 16, kSquaresInARun = AT2FF_ON_GPU_OR(1, 1 << 12);
    struct Params {
        Geometry geometry;  // at half size
        float level, stiffness;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) {
        return whole_parts(job.out.width / 2, kSquaresInARun);
    }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return 80 * job.out.width; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const PaddedPlane luma = p.geometry.plane(0);
        const int blocks_in_a_row = whole_parts(luma.width, 2 * kMotionBlock);
        for (int column = part * kSquaresInARun; column < lesser((part + 1) * kSquaresInARun, job.out.width / 2);
             ++column) {
            const Point quarter = {column / 2, row / 2};  // of one of the proxy's blocks
            const Point found = *at<Point>(job.inputs[0], quarter.y % 2 * 2 + quarter.x % 2,
                                           quarter.y / 2 * blocks_in_a_row + quarter.x / 2);
            const Point corner = {kSide * column + kSide / 2, kSide * row + kSide / 2};
            *at<Point>(job.out, column, row) = refined(p, job, luma, corner, {2 * found.x, 2 * found.y});
        }
    }

    // `found` is in quarters of a half-size pixel.
    static AT2FF_INLINE Point refined(const Params& p, const ListJob& job, const PaddedPlane& luma, Point corner,
                                      Point found) {
        constexpr int per_pixel = 2 * kSubpixels;
        const Point whole = {(found.x + 2) >> 2, (found.y + 2) >> 2}, moved = {corner.x + whole.x, corner.y + whole.y};
        const Point unrefined = {found.x * (per_pixel / 4), found.y * (per_pixel / 4)};
        const int pitch = luma.pitch();
        if (moved.x < 1 || moved.y < 1 || moved.x + kWindow >= pitch || moved.y + kWindow >= kSide * luma.rows)
            return unrefined;

        // The sums of the products of the reference's slopes, x and y, and of the difference d that is left, all
        // doubled.
        const float left_x = 0.25f * found.x - whole.x, left_y = 0.25f * found.y - whole.y;
        Floats xx = all(0.f), xy = xx, yy = xx, xd = xx, yd = xx, dd = xx;
        for (int row = 0; row < kWindow; ++row) {
            const float* own = luma.samples(job.inputs[1], {corner.x, corner.y + row});
            const float* other = luma.samples(job.inputs[2], {moved.x, moved.y + row});
            for (int i = 0; i < kWindow; i += kWide) {
                const Floats x = (floats_at(other + i + 1) - floats_at(other + i - 1));
                const Floats y = (floats_at(other + i + pitch) - floats_at(other + i - pitch));
                const Floats d = (floats_at(own + i) - floats_at(other + i)) * 2 - left_x * x - left_y * y;
                xx += x * x, xy += x * y, yy += y * y, xd += x * d, yd += y * d, dd += d * d;
            }
        }
        // The noisier the difference, the more the step is held back.
        const float restraint = p.stiffness * sum_of_lanes(dd) + 1e-3f * squared(p.level),
                    across = sum_of_lanes(xx) + restraint, down = sum_of_lanes(yy) + restraint;
        const float scale = 1 / (across + down);  // keeps the products below within a float
        const float a = scale * across, b = scale * sum_of_lanes(xy), c = scale * down;
        const float pull_x = scale * sum_of_lanes(xd), pull_y = scale * sum_of_lanes(yd),
                    determinant = greater(a * c - b * b, 1e-4f);
        const auto step = [&](float numerator) AT2FF_LAMBDA {
            return int(bounded(numerator / determinant, -1.f, 1.f) * per_pixel + (per_pixel + 0.5f)) - per_pixel;
        };
        return {unrefined.x + step(c * pull_x - b * pull_y), unrefined.y + step(a * pull_y - b * pull_x)};
    }
};

// A block of a reference, wherever its motion has taken it.
class MovedBlock {
    static constexpr int kTaps = 4, kBefore = kTaps / 2 - 1;
    const float *first, *taps_across, *taps_down;
    int pitch;
    bool is_whole;

  public:
    Point corner;  // in whole pixels
    Point motion;

    // `taps` has a row of interpolation weights for each part of a pixel.
    AT2FF_INLINE MovedBlock(const PaddedPlane& plane, const Array& reference, const Array& field, const Array& taps,
                            Point own) {
        const auto moved = [](int start, int by, int blocks) AT2FF_LAMBDA {
            return bounded(kSubpixels * start + by, kSubpixels * kBefore,
                           kSubpixels * (kSide * (blocks - 1) - kTaps / 2));
        };
        motion = motion_at(field, plane, {own.x + kSide / 2, own.y + kSide / 2});
        const unsigned x = moved(own.x, motion.x, plane.columns), y = moved(own.y, motion.y, plane.rows);
        corner = {int(x / kSubpixels), int(y / kSubpixels)};
        first = plane.samples(reference, corner);
        taps_across = at<float>(taps, 0, x % kSubpixels), taps_down = at<float>(taps, 0, y % kSubpixels);
        pitch = plane.pitch();
        is_whole = (x | y) % kSubpixels == 0;
    }

    // Gives a vector of its columns.
    AT2FF_INLINE void load(int x, Floats (&rows)[8]) const {
        if (is_whole) return load_rows(first + x, pitch, rows);
        Floats across[kSide + kTaps - 1];
        const float* from = first + x - kBefore * pitch - kBefore;
        repeat<kSide + kTaps - 1>(0, [&](int y) AT2FF_LAMBDA {
            across[y] = taps_across[0] * floats_at(from);
            repeat<kTaps - 1>(0,
                              [&](int t) AT2FF_LAMBDA { across[y] += taps_across[t + 1] * floats_at(from + t + 1); });
            from += pitch;
            AT2FF_IN_REGISTER(from);
        });
        repeat<8>(8, [&](int y) AT2FF_LAMBDA {
            rows[y] = taps_down[0] * across[y];
            repeat<kTaps - 1>(0, [&](int t) AT2FF_LAMBDA { rows[y] += taps_down[t + 1] * across[y + t + 1]; });
        });
    }
};

}  // namespace
