// Finding where each block of this frame lies in a neighbouring one. Twin: backends/numpy/motion.py.
// Vectors are in quarters of a pixel. Every difference is capped, so that damage cannot sway a match.
#pragma once
#include "match_in_teams.h"
#include "match_in_vectors.h"

namespace {

// One vector for each quarter of each listed block.
struct BlockMatch : Scatters, Matching {
    static constexpr int inputs = 5;             // blocks, proxy, reference, and the thumbnails of both
    static constexpr int kUnsearched = 1 << 30;  // begins a row of the output that holds no vectors
    struct Params {
        float good_enough, margin, keeps_found;
    };
#if defined(AT2FF_VECTORS)
    using Shared = MatchInVectors;
#else
    using Shared = MatchInTeams;
#endif

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 2500; }

    struct Search {
        Point best;
        int least;
    };

    // Tries a grid of vectors around the best so far. Each step away has a price, and the first of equals wins.
    // To win, a vector must also save the share `margin` of the cost.
    template <int Across, int Down, int Step>
    static AT2FF_INLINE void around(Search& search, int price, float margin, Shared& m) {
        const Point centre = search.best;
        const int* costs = m.template costs<Across, Down, Step>(centre);
        constexpr int wide = 2 * Across + 1, count = wide * (2 * Down + 1);
        if (Step == 4) search.least = costs[count / 2];
        int best = (search.least - int(margin * search.least)) << 5;
        repeat<count>(0, [&](int i) AT2FF_LAMBDA {
            const int steps = absolute(i % wide - Across) + absolute(i / wide - Down);
            if (steps) best = lesser(best, (costs[i] + price * steps) << 5 | (i + 1));
        });
        const int i = best % 32 ? best % 32 - 1 : count / 2;
        search = {{centre.x + (i % wide - Across) * Step, centre.y + (i / wide - Down) * Step},
                  best % 32 ? costs[i] : search.least};
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int, Shared& m) {
        const Point corner = point_of(job.inputs[0], row);
        int* const first = at<int>(job.out, 0, row);
        if (p.keeps_found && (corner.x < 0 || *first != kUnsearched)) return;
        if (corner.x < 0) return together(1, [&](int) AT2FF_LAMBDA { *first = kUnsearched; });

        Point vectors[4] = {};
        Search block = {};
        m.take(job, corner, block.best);
        around<0, 0, 4>(block, 0, 0, m);
        if (block.least > p.good_enough) {
            const int found =
                m.coarse(job, {corner.x / 4 - 2 + Thumbnail::kBorder, corner.y / 4 - 2 + Thumbnail::kBorder});
            const Point room = {job.inputs[1].width - kMotionBlock - kInset,
                                luma_rows(job.inputs[1]) - kMotionBlock - kInset};
            Search moved = {{4 * bounded(4 * (found % 16 - kReach), kInset - corner.x, room.x - corner.x),
                             4 * bounded(4 * (found / 16 - kReach), kInset - corner.y, room.y - corner.y)},
                            0};
            m.take(job, corner, moved.best);
            around<2, 2, 4>(moved, 4, 0, m);
            if (block.least - int(3 * p.margin * block.least) > moved.least + 8) block = moved;
        }
        AT2FF_ROLLED_ON_GPU
        for (int quarter = 0; quarter < 4; ++quarter) {
            Search own = block;  // whole pixels; then halves and quarters, across and down
            if (own.least > p.good_enough) {
                m.take(job, {corner.x + quarter % 2 * 8 - 4, corner.y + quarter / 2 * 8 - 4}, own.best);
                around<1, 1, 4>(own, 10, 2 * p.margin, m);
            }
            if (own.least > p.good_enough) {
                around<1, 0, 2>(own, 4, p.margin, m), around<0, 1, 2>(own, 4, p.margin, m);
                around<1, 0, 1>(own, 4, p.margin, m), around<0, 1, 1>(own, 4, p.margin, m);
            }
            vectors[quarter] = own.best;
        }
        together(4, [&](int i) AT2FF_LAMBDA { *at<Point>(job.out, i, row) = vectors[i]; });
    }
};

}  // namespace
