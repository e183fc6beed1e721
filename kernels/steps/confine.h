// Holds the networks' corrections to the range of the samples around them. Twin: backends/numpy/restore.py.
#pragma once
#include "list_step.h"

namespace {

struct Confine : Scatters {
    static constexpr int inputs = 4;  // patches, proxy, two references
    static constexpr int kAround = 1;  // positions around a patch that count towards its range
    struct Params {
        float side, has_references;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 3; }  // the planes
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 4 * int(p.side * p.side); }

    // One plane of a patch, which has Side x Side samples there and a border of Around.
    template <int Side, int Around>
    static AT2FF_INLINE void confine(const Params& p, const ListJob& job, Point corner, short* changes) {
        // A row is read as two spans that overlap, each as wide as a vector.
        constexpr int kWhole = Side + 2 * Around, kSpan = kWhole >= 16 ? 16 : kWhole >= 8 ? 8 : 4;
        u8 lows[kSpan], highs[kSpan];
        for (int x = 0; x < kSpan; ++x) lows[x] = 255, highs[x] = 0;
        for (int n = 0; n < (p.has_references ? 3 : 1); ++n)
            for (int y = -Around; y < Side + Around; ++y) {
                const u8* left = at<u8>(job.inputs[1 + n], corner.x - Around, corner.y + y);
                const u8* right = left + kWhole - kSpan;
                AT2FF_ACROSS
                for (int x = 0; x < kSpan; ++x) {
                    lows[x] = lesser(lows[x], lesser(left[x], right[x]));
                    highs[x] = greater(highs[x], greater(left[x], right[x]));
                }
            }
        u8 low = 255, high = 0;
        AT2FF_ACROSS
        for (int x = 0; x < kSpan; ++x) low = lesser(low, lows[x]), high = greater(high, highs[x]);

        for (int y = 0; y < Side; ++y) {
            const u8* own = at<u8>(job.inputs[1], corner.x, corner.y + y);
            short* row = changes + y * Side;
            AT2FF_ACROSS
            for (int x = 0; x < Side; ++x)
                row[x] = bounded(row[x], short(kFine * (low - own[x])), short(kFine * (high - own[x])));
        }
    }

    template <int Positions> static AT2FF_INLINE void of_side(const Params& p, const ListJob& job, int row, int plane) {
        const Point corner = point_of(job.inputs[0], row);
        if (corner.x < 0) return;
        if (plane == 0) return confine<2 * Positions, 2 * kAround>(p, job, corner, at<short>(job.out, 0, row));
        short* changes = at<short>(job.out, (3 + plane) * Positions * Positions, row);
        confine<Positions, kAround>(p, job, chroma_of(job.inputs[1], plane - 1, corner.x, corner.y), changes);
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int plane) {
        p.side == kMotionBlock / 2 ? of_side<kMotionBlock / 2>(p, job, row, plane) : of_side<5>(p, job, row, plane);
    }
};

}  // namespace
