// A layer of the classifier, on the tensors of network.h. Twin: backends/numpy/network.py.
#pragma once
#include "list_step.h"

namespace {

constexpr int kGroup = 16;  // output channels that share a row of weights

// A CPU holds kLanes channels in a register, and works on kAbreast positions for each weight that it loads.
#if defined(AT2FF_ON_DEVICE) || !defined(__GNUC__)
constexpr int kLanes = 1, kAbreast = 1;
using Lanes = float;
#else
constexpr int kLanes = kVectorFloats, kAbreast = kLanes == 16 ? 8 : kLanes == 8 ? 6 : 3;
typedef float Lanes __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
#endif
constexpr int kRegisters = kGroup / kLanes;

struct LayerParams {
    float side, channels, taps, stride, skip_side, rectify;

    AT2FF_INLINE int side_out() const { return int(side - taps) / int(stride) + 1; }
    AT2FF_INLINE Lanes floor() const { return Lanes{} + (rectify ? 0.f : -1e30f); }
};

// Some groups of outputs, for kAbreast positions. The groups' weights lie `apart`.
template <int Groups> struct Sums {
    static constexpr int kAcross = Groups * kRegisters;
    Lanes all[kAbreast * kAcross];

    AT2FF_INLINE explicit Sums(const Lanes* biases) {
        repeat<kAbreast * kAcross>(0, [&](int i) AT2FF_LAMBDA { all[i] = biases[i % kAcross]; });
    }
    AT2FF_INLINE void add(const Lanes* weights, long long apart, const float* const* from, int c) {
        repeat<kAbreast * kAcross>(0, [&](int i) AT2FF_LAMBDA {
            all[i] += weights[i % kAcross / kRegisters * apart + i % kRegisters] * from[i / kAcross][c];
        });
    }
    AT2FF_INLINE Lanes operator()(int i, int r) const { return all[i * kAcross + r]; }
};

// Without padding.
struct Convolve : Gathers {
    static constexpr int inputs = 4;  // tensor, weights, biases, and a tensor whose middle is added
    static constexpr int kPiece = kAbreast * AT2FF_ON_GPU_OR(1, 16);  // positions
    static constexpr int kTurn = AT2FF_ON_GPU_OR(1, 2);               // channels
    using Params = LayerParams;

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) {
        return (p.side_out() * p.side_out() + kPiece - 1) / kPiece;
    }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob& job) {
        const int each = int(p.taps * p.taps * p.channels) * job.inputs[1].height * kRegisters / 2;
        return each * lesser(kPiece, p.side_out() * p.side_out());
    }

    // The layer's shape, in floats.
    struct Shape {
        int side, n, step, run, down, taps, skip_side, inset;

        AT2FF_INLINE explicit Shape(const Params& p)
            : side(int(p.side)),
              n(p.side_out()),
              step(int(p.stride * p.channels)),
              run(int(p.channels * p.taps)),  // a row's taps adjoin
              down(int(p.channels) * side),
              taps(int(p.taps)),
              skip_side(int(p.skip_side)),
              inset((skip_side - n) / 2) {}
    };

    template <int Groups> static AT2FF_INLINE Sums<Groups> weighted(const Shape& s, const ListJob& job, int group,
                                                                    const float* const* corners) {
        const Lanes* weights = at<Lanes>(job.inputs[1], 0, group);
        const long long apart = job.inputs[1].stride / sizeof(Lanes);
        Sums<Groups> sums(at<Lanes>(job.inputs[2], group * kRegisters, 0));
        for (int v = 0; v < s.taps; ++v) {
            const float* from[kAbreast];
            repeat<kAbreast>(0, [&](int i) AT2FF_LAMBDA { from[i] = corners[i] + v * s.down; });
            int left = s.run;
            for (; left >= kTurn; left -= kTurn, weights += kTurn * kRegisters) {
                repeat<kTurn>(0, [&](int i) AT2FF_LAMBDA { sums.add(weights + i * kRegisters, apart, from, i); });
                repeat<kAbreast>(0, [&](int i) AT2FF_LAMBDA {
                    from[i] += kTurn;
                    AT2FF_IN_REGISTER(from[i]);
                });
            }
            for (int c = 0; c < left; ++c, weights += kRegisters) sums.add(weights, apart, from, c);
        }
        return sums;
    }

    template <int Groups> static AT2FF_INLINE void piece(const Params& p, const ListJob& job, int row, int part) {
        constexpr int across = Groups * kRegisters;
        const Shape s(p);
        const int start = part * kPiece, end = lesser(start + kPiece, s.n * s.n), groups = job.inputs[1].height;
        const long long per_position = groups * kRegisters;
        const Lanes floor = p.floor(), *skip = at<Lanes>(job.inputs[3], 0, row);
        const float *tensor = at<float>(job.inputs[0], 0, row), *corners[kPiece];
        int skips[kPiece], count = 0;
        for (int x = start % s.n, y = start / s.n; start + count < end; x = 0, ++y)
            for (const int last = lesser(s.n, x + end - start - count); x < last; ++x, ++count)
                corners[count] = tensor + (y * s.side + x) * s.step,
                skips[count] = (y + s.inset) * s.skip_side + x + s.inset;
        for (int i = count; i % kAbreast; ++i) corners[i] = corners[0], skips[i] = skips[0];

        for (int first = 0; first < count; first += kAbreast)
            for (int group = 0; group < groups; group += Groups) {
                const Sums<Groups> sums = weighted<Groups>(s, job, group, corners + first);
                Lanes* out = at<Lanes>(job.out, (start + first) * per_position + group * kRegisters, row);
                repeat<kAbreast>(0, [&](int i) AT2FF_LAMBDA {
                    if (first + i >= count) return;
                    repeat<across>(0, [&](int r) AT2FF_LAMBDA {
                        Lanes sum = sums(i, r);
                        if (s.skip_side) sum += skip[skips[first + i] * per_position + group * kRegisters + r];
                        out[i * per_position + r] = sum > floor ? sum : floor;
                    });
                });
            }
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        if constexpr (kRegisters == 1)
            if (job.inputs[1].height % 2 == 0) return piece<2>(p, job, row, part);
        piece<1>(p, job, row, part);
    }
};

}  // namespace
