// The contract between a step's arithmetic and the drivers that run it over a plane.
//
// A step is a struct with its inputs `In`, a Params struct of floats, and one of three kinds:
//
//   Dense   out = at(params, windows...) for every pixel.
//   Sparse  the same where wanted(params, first, second) holds for the pixel's samples in the first
//           two inputs, and a copy of the first input elsewhere. If that has no reach, it may be `out`.
//   Tally   count(params, hits, windows...) marks `counters` events, which are summed over each cell.
//
// There is a window for each input: w(dx, dy) is the sample at that offset, mirrored at the plane's
// edge. Windows must be used without branches or variable loops, so that the CPU can vectorise.
// A step that `searches` may answer kUndecided, and search(params, x, y, images...) then decides
// that pixel from the whole planes, with no such limits.
//
// A dense step that `screens` has a cheap test, may_act(params, windows...). Wherever that fails, `at`
// must equal idle(params, windows...), so the CPU can pass over a block in which no pixel meets it.
#pragma once
#include "core.h"
#include "job.h"

namespace {

enum class Kind { Dense, Sparse, Tally };

constexpr float kUndecided = -3.0e38f;
// Undecided for want of a larger window. With `grows`, a driver may try the step Grown, which gives
// what `search` would.
constexpr float kGrow = -3.1e38f;

// An input stored as S, which windows present as W, out to Reach samples from the pixel.
template <class S, class W, int Reach> struct Input {
    using Stored = S;
    using Work = W;
    static constexpr int reach = Reach;
    static constexpr bool coarse = false;
};

// An input with one byte for each cell.
template <class W> struct Coarse : Input<u8, W, 0> {
    static constexpr bool coarse = true;
};

// One Holder<In> for each input.
template <template <class> class Holder, class... In> struct PerInput {
    template <class F> AT2FF_INLINE void each(F, int = 0) {}
    template <class Make, class F, class... Made> AT2FF_INLINE auto call(Make, F f, Made... made) const {
        return f(made...);
    }
};

template <template <class> class Holder, class In, class... Rest> struct PerInput<Holder, In, Rest...> {
    Holder<In> first;
    PerInput<Holder, Rest...> rest;

    // Calls f(holder, number) for each input.
    template <class F> AT2FF_INLINE void each(F f, int number = 0) {
        f(first, number);
        rest.each(f, number + 1);
    }
    // Returns f(make(holder)...).
    template <class Make, class F, class... Made> AT2FF_INLINE auto call(Make make, F f, Made... made) const {
        return rest.call(make, f, made..., make(first));
    }
};

template <class A, class B = A, class... Rest> struct FirstTwo {
    using First = A;
    using Second = B;  // the first again, if there is only one
};

template <class... In> struct Inputs : FirstTwo<In...> {
    static constexpr int count = sizeof...(In);
    template <template <class> class Holder> using Each = PerInput<Holder, In...>;

    static AT2FF_INLINE constexpr int reach() {
        int most = 0;
        ((most = In::reach > most ? In::reach : most), ...);
        return most;
    }
};

struct StepDefaults {
    static constexpr bool searches = false, grows = false, screens = false;
    // Whether a tally leaves that row of cells at zero.
    template <class Params> static AT2FF_INLINE bool skips(const Params&, int) { return false; }
    // Windows stop at the plane's edge, so pixels that near it go straight to `search`.
    static constexpr bool clipped = false;
    // Above this percentage of wanted pixels the CPU computes a whole tile rather than pick; at 0, always.
    static constexpr int dense_above = 40;
    // Whether `at` reads nothing but floats, so that the CPU knows how many pixels fill a vector.
    static constexpr bool in_floats = false;
    // A base of the step whose long `at` serves every sample type, so that the CPU compiles it only once.
    using Shared = void;
};

struct NoParams {};

// A sparse step that works on the pixels that its second input marks.
struct OnMarked : StepDefaults {
    static constexpr Kind kind = Kind::Sparse;
    using Params = NoParams;
    template <class Any, class T> static AT2FF_INLINE bool wanted(const Any&, T, u8 mark) { return mark != 0; }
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
    using Stored = typename In::Stored;
    Plane plane;
    int width, height;

    AT2FF_INLINE Stored operator()(int x, int y) const {
        return In::coarse ? row_of<Stored>(plane, y / kCell)[x / kCell] : row_of<Stored>(plane, y)[x];
    }
    AT2FF_INLINE Stored mirrored(int x, int y) const { return (*this)(mirror(x, width), mirror(y, height)); }
};

template <class In> AT2FF_INLINE Image<In> image_of(const Job& job, int number) {
    return {job.inputs[number], job.width, job.height};
}

// The two inputs that `wanted` looks at.
template <class Step> AT2FF_INLINE auto first_image(const Job& job) {
    return image_of<typename Step::In::First>(job, 0);
}
template <class Step> AT2FF_INLINE auto second_image(const Job& job) {
    return image_of<typename Step::In::Second>(job, Step::In::count > 1);
}

// A pixel's neighbourhood in staged memory, where samples lie DX and DY apart.
template <class T, int DY, int DX = 1> struct Window {
    const T* centre;
    AT2FF_INLINE T operator()(int dx, int dy) const { return centre[dy * DY + dx * DX]; }
    AT2FF_INLINE Window next(int pixels) const { return {centre + pixels}; }
};

template <class Step> constexpr int kParamsOf = sizeof(typename Step::Params) / sizeof(float);

template <class Step, class AnyJob> AT2FF_INLINE typename Step::Params params_of(const AnyJob& job) {
    union {
        float raw[kParamsOf<Step> + 1];
        typename Step::Params named;
    } params = {};
    AT2FF_UNROLL
    for (int i = 0; i < kParamsOf<Step>; ++i) params.raw[i] = job.params[i];
    return params.named;
}

template <class Step> AT2FF_INLINE bool at_clipped_edge(const Job& job, int x, int y) {
    constexpr int h = Step::In::reach();
    return Step::clipped && (x < h || y < h || x >= job.width - h || y >= job.height - h);
}

template <class Step>
AT2FF_INLINE typename Step::Out search_at(const Job& job, const typename Step::Params& params, int x, int y) {
    typename Step::In::template Each<Image> images;
    images.each([&](auto& image, int i) AT2FF_LAMBDA { image = {job.inputs[i], job.width, job.height}; });
    return narrow<typename Step::Out>(images.call([](const auto& image) AT2FF_LAMBDA { return image; },
                                                  [&](auto... all)
                                                      AT2FF_LAMBDA { return Step::search(params, x, y, all...); }));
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
