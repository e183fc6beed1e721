// The contract for steps that work down a list: of blocks, of patches, or of a plane's rows.
//
// A list step is a struct with a Params struct of floats, the number of its `inputs`, and:
//
//   entries(job)                 the rows of `out` if it Gathers. Those of the first input if it Scatters; it then
//                                leaves the rest of `out` as it was.
//   parts(params, job)           into how many pieces an entry's work falls.
//   cycles(params, job)          roughly what a piece costs, which tells whether threads will pay.
//   run(params, job, row, part)  does one piece. Pieces are independent, and run in any order.
//
// A step that has a struct `Shared` works in teams: `run` also takes one of those, and all of a GPU block's threads
// call it for the same piece. They divide its work with `together`. A CPU's team is one thread.
//
// These steps trust the positions in their lists. The filter makes them, and keeps them in bounds.
#pragma once
#include "neighbours.h"
#include "step.h"

#if defined(__CUDACC__)
#define AT2FF_ROLLED_ON_GPU _Pragma("unroll 1")
#else
#define AT2FF_ROLLED_ON_GPU
#endif
#if defined(AT2FF_ON_DEVICE)  // which the emulation is too
#define AT2FF_ON_GPU_OR(few, many) (few)
#else
#define AT2FF_ON_GPU_OR(few, many) (many)  // how much makes a piece: a GPU thread wants little, and a CPU much
#endif

namespace {

struct Gathers {
    using Shared = void;
    static AT2FF_INLINE int entries(const ListJob& job) { return job.out.height; }
};
struct Scatters {
    using Shared = void;
    static AT2FF_INLINE int entries(const ListJob& job) { return job.inputs[0].height; }
};

template <class Shared> constexpr bool kIsShared = true;
template <> constexpr bool kIsShared<void> = false;

// The team calls f(0) to f(n - 1), and goes on when all are done.
template <class F> AT2FF_INLINE void together(int n, F f) {
#if defined(AT2FF_ON_DEVICE)
    AT2FF_ROLLED_ON_GPU
    for (int i = threadIdx.x; i < n; i += blockDim.x) f(i);
    __syncthreads();
#else
    for (int i = 0; i < n; ++i) f(i);
#endif
}

template <class T> AT2FF_INLINE T* at(const Array& array, int x, int y) {
    return reinterpret_cast<T*>(array.data + y * array.stride) + x;
}

// A sample of a plane of any of the three types, for steps that touch too few to gain from knowing which.
AT2FF_INLINE float sample_of(const Array& plane, int x, int y) {
    return plane.bytes == 1 ? *at<u8>(plane, x, y) : plane.bytes == 2 ? *at<u16>(plane, x, y) : *at<float>(plane, x, y);
}
AT2FF_INLINE void set_sample(const Array& plane, int x, int y, float value, float top) {
    if (plane.bytes == 1) *at<u8>(plane, x, y) = narrow<u8>(value);
    else if (plane.bytes == 2) *at<u16>(plane, x, y) = narrow<u16>(lesser(value, top));
    else *at<float>(plane, x, y) = value;
}

template <int N> AT2FF_INLINE void copy(u8* to, const u8* from) {
#if defined(__GNUC__) && !defined(__CUDACC__)
    __builtin_memcpy(to, from, N);
#else
    for (int i = 0; i < N; ++i) to[i] = from[i];
#endif
}

struct Point {
    int x, y;
};

// An entry of a list of positions. In a list of blocks, a negative one is a gap.
AT2FF_INLINE Point point_of(const Array& list, int row) { return {*at<int>(list, 0, row), *at<int>(list, 1, row)}; }

// Rows of an array copied side by side. Work on them is then one flat loop, which fills the widest vectors.
template <int Width, int Rows> struct Strip {
    static constexpr int size = (Width * Rows + 63) / 64 * 64;
    alignas(64) u8 v[size];

    AT2FF_INLINE void load(const Array& array, int x, int y) {
        const u8* from = at<u8>(array, x, y);
        for (int row = 0; row < Rows; ++row) copy<Width>(v + row * Width, from + row * array.stride);
        for (int i = Width * Rows; i < size; ++i) v[i] = 0;
    }
};

AT2FF_INLINE int absolute(int v) { return v < 0 ? -v : v; }

// A proxy is a frame as 8-bit 4:2:0 in one array: luma, and under it U and V side by side. The
// picture is padded to whole cells, and has a mirrored margin.
constexpr int kMargin = 32, kMotionBlock = 16;

// Corrections count in so many parts of a level. A patch's are its luma, its U and its V, each in reading order.
constexpr int kFine = 64;

AT2FF_INLINE int luma_rows(const Array& proxy) { return proxy.height / 3 * 2; }

// Where the chroma of a luma position lies; `plane` is 0 for U and 1 for V.
AT2FF_INLINE Point chroma_of(const Array& proxy, int plane, int x, int y) {
    return {plane * (proxy.width / 2) + x / 2, luma_rows(proxy) + y / 2};
}

}  // namespace
