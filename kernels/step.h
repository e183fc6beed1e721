// The contract between a step's arithmetic and the drivers that run it over a plane.
//
// A step is a struct with its inputs A, B and C, the `halo` it reads around a pixel, a Params
// struct of floats, and one of three kinds:
//
//   Dense   out = at(params, a, b, c) for every pixel.
//   Sparse  the same where wanted(params, a0, b0), and a copy of A elsewhere. With `searches`,
//           `at` may answer kUndecided, and search(params, a, b, c, x, y) then gets whole planes.
//   Tally   count(params, a, hits) marks up to `counters` events, summed over each cell.
//
// a, b and c are windows: a(dx, dy) is the sample at that offset, mirrored at the plane's edge.
#pragma once
#include "core.h"
#include "job.h"

namespace {

enum class Kind { Dense, Sparse, Tally };

constexpr float kUndecided = -3.0e38f;
// Undecided for want of a larger window. With `grows`, a driver may try the step Grown, which gives
// what `search` would.
constexpr float kGrow = -3.1e38f;

// An input stored as S, which windows present as W. A coarse one holds one value per cell.
template <class S, class W = S, bool Coarse = false> struct Input {
    using Stored = S;
    using Work = W;
    static constexpr bool used = true, coarse = Coarse;
};

struct Unused : Input<u8> {
    static constexpr bool used = false;
};

struct StepDefaults {
    using B = Unused;
    using C = Unused;
    static constexpr bool searches = false, grows = false;
    // Windows stop at the plane's edge, so pixels within `halo` of it go straight to `search`.
    static constexpr bool clipped = false;
    // Above this percentage of wanted pixels the CPU computes a whole tile rather than pick.
    static constexpr int dense_above = 30;
};

// Reflects a coordinate into [0, n) without repeating the edge, as numpy.pad's "reflect" does.
AT2FF_INLINE int mirror(int i, int n) {
    if (n == 1) return 0;
    while (i < 0 || i >= n) i = i < 0 ? -i : 2 * (n - 1) - i;
    return i;
}

template <class T> AT2FF_INLINE T* row_of(const Plane& plane, int y) {
    return reinterpret_cast<T*>(plane.data + y * plane.stride);
}

// A whole input plane, by absolute position.
template <class In> struct Image {
    Plane plane;
    int width, height;

    AT2FF_INLINE typename In::Stored operator()(int x, int y) const {
        if constexpr (!In::used) return 0;
        else if constexpr (In::coarse) return row_of<typename In::Stored>(plane, y / kCell)[x / kCell];
        else return row_of<typename In::Stored>(plane, y)[x];
    }
    AT2FF_INLINE typename In::Stored mirrored(int x, int y) const {
        return (*this)(mirror(x, width), mirror(y, height));
    }
};

// A pixel's neighbourhood in a staged tile, whose samples lie DX and DY apart.
template <class T, int DY, int DX = 1> struct Window {
    const T* centre;
    AT2FF_INLINE T operator()(int dx, int dy) const { return centre[dy * DY + dx * DX]; }
};

template <class Step> AT2FF_INLINE typename Step::Params params_of(const Job& job) {
    constexpr int n = sizeof(typename Step::Params) / sizeof(float);
    union {
        float raw[n + 1];
        typename Step::Params named;
    } params = {};
    AT2FF_UNROLL
    for (int i = 0; i < n; ++i) params.raw[i] = job.params[i];
    return params.named;
}

template <class Step> AT2FF_INLINE bool at_clipped_edge(const Job& job, int x, int y) {
    constexpr int h = Step::halo;
    return Step::clipped && (x < h || y < h || x >= job.width - h || y >= job.height - h);
}

template <class Step> AT2FF_INLINE float search_at(const Job& job, const typename Step::Params& params, int x, int y) {
    return Step::search(params, Image<typename Step::A>{job.a, job.width, job.height},
                        Image<typename Step::B>{job.b, job.width, job.height}, x, y);
}

// Calls visit(x, y) for each position inside the plane at distance `ring` from (cx, cy).
template <class Visit> AT2FF_INLINE void each_on_ring(int cx, int cy, int ring, int width, int height, Visit visit) {
    const int left = cx - ring, right = cx + ring, top = cy - ring, bottom = cy + ring;
    for (int x = greater(left, 0); x <= lesser(right, width - 1); ++x) {
        if (top >= 0) visit(x, top);
        if (bottom < height) visit(x, bottom);
    }
    for (int y = greater(top + 1, 0); y <= lesser(bottom - 1, height - 1); ++y) {
        if (left >= 0) visit(left, y);
        if (right < width) visit(right, y);
    }
}

}  // namespace
