// Arithmetic on vectors of floats in which each lane belongs to another block. On a GPU a vector has one lane.
#pragma once
#include "estimate.h"

namespace {

#if defined(AT2FF_VECTORS)
AT2FF_INLINE Words bits_of(Floats v) { return Words(v); }
AT2FF_INLINE Floats floats_at(const float* from) { return Floats(words_at(from)); }
AT2FF_INLINE void store_floats(float* to, Floats v) { __builtin_memcpy(to, &v, sizeof v); }
#else
AT2FF_INLINE Words bits_of(Floats v) {
    Bits bits;
    bits.real = v;
    return int(bits.whole);
}
AT2FF_INLINE Floats floats_at(const float* from) { return *from; }
AT2FF_INLINE void store_floats(float* to, Floats v) { *to = v; }
#endif

AT2FF_INLINE float sum_of_lanes(Floats v) {
#if defined(AT2FF_AVX2)
    const __m128 half = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
    const __m128 quarter = half + _mm_movehl_ps(half, half);
    return quarter[0] + quarter[1];
#elif defined(AT2FF_VECTORS)
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v;
#endif
}

// The vector whose lanes are f(0), f(1) and so on.
template <class F> AT2FF_INLINE Floats from_lanes(F f) {
#if defined(AT2FF_AVX2)
    return Floats{f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)};
#elif defined(AT2FF_VECTORS)
    return Floats{f(0), f(1), f(2), f(3)};
#else
    return f(0);
#endif
}

// One float for each lane, to be written or read one at a time.
struct PerLane {
    alignas(32) float of[kWide];

    AT2FF_INLINE Floats get() const { return floats_at(of); }
    AT2FF_INLINE void set(Floats v) { store_floats(of, v); }
};

// Swaps the roles of vectors and lanes in kWide vectors.
AT2FF_INLINE void transpose([[maybe_unused]] Floats* v) {
#if defined(AT2FF_AVX2)
    Floats pairs[8], fours[8];
    repeat<4>(4, [&](int i) AT2FF_LAMBDA {
        pairs[2 * i] = _mm256_unpacklo_ps(v[2 * i], v[2 * i + 1]);
        pairs[2 * i + 1] = _mm256_unpackhi_ps(v[2 * i], v[2 * i + 1]);
    });
    repeat<4>(4, [&](int i) AT2FF_LAMBDA {
        const int first = i / 2 * 4 + i % 2;
        fours[2 * i] = _mm256_shuffle_ps(pairs[first], pairs[first + 2], 0x44);
        fours[2 * i + 1] = _mm256_shuffle_ps(pairs[first], pairs[first + 2], 0xee);
    });
    repeat<4>(4, [&](int i) AT2FF_LAMBDA {
        v[i] = _mm256_permute2f128_ps(fours[i], fours[i + 4], 0x20);
        v[i + 4] = _mm256_permute2f128_ps(fours[i], fours[i + 4], 0x31);
    });
#elif defined(AT2FF_VECTORS) && defined(__SSE4_1__)
    _MM_TRANSPOSE4_PS(v[0], v[1], v[2], v[3]);
#elif defined(AT2FF_VECTORS)
    const float32x4x2_t even = vzipq_f32(v[0], v[2]), odd = vzipq_f32(v[1], v[3]);
    const float32x4x2_t low = vzipq_f32(even.val[0], odd.val[0]), high = vzipq_f32(even.val[1], odd.val[1]);
    v[0] = low.val[0], v[1] = low.val[1], v[2] = high.val[0], v[3] = high.val[1];
#endif
}

// Each lane of v[0] to v[7] gets the eight floats at address(lane).
template <class Address> AT2FF_INLINE void load_lanes(Floats (&v)[8], Address address) {
    repeat<8>(8, [&](int i) AT2FF_LAMBDA { v[i] = floats_at(address(i % kWide) + i / kWide * kWide); });
    repeat<8 / kWide>(0, [&](int i) AT2FF_LAMBDA { transpose(v + i * kWide); });
}

// The reverse of load_lanes. It spoils v.
template <class Address> AT2FF_INLINE void store_lanes(Floats (&v)[8], Address address) {
    repeat<8 / kWide>(0, [&](int i) AT2FF_LAMBDA { transpose(v + i * kWide); });
    repeat<8>(8, [&](int i) AT2FF_LAMBDA { store_floats(address(i % kWide) + i / kWide * kWide, v[i]); });
}

// Calls f(x) for each vector of a block's columns.
template <class F> AT2FF_INLINE void each_column(F f) {
    AT2FF_ROLLED_ON_GPU
    for (int x = 0; x < kSide; x += kWide) f(x);
}

AT2FF_INLINE void load_rows(const float* from, int pitch, Floats (&rows)[8]) {
    repeat<8>(8, [&](int y) AT2FF_LAMBDA { rows[y] = floats_at(from + y * pitch); });
}

// A float's bits are a straight-line approximation of its logarithm to base 2, which is right within 0.05.
constexpr float kLogOfOne = 126.95f, kPerOctave = 1 << 23;
AT2FF_INLINE Floats rough_log2(Floats v) { return floats(bits_of(v)) * (1 / kPerOctave) - kLogOfOne; }
AT2FF_INLINE float rough_log2_of(float v) { return sum_of_lanes(rough_log2(all(v))) / kWide; }
AT2FF_INLINE Floats rough_exp2(Floats v) { return with_bits(truncated((v + kLogOfOne) * kPerOctave)); }

// One layer of a network. `weights` has a row of outputs for each input, and then the biases. It is moved past them.
template <int Inputs, int Outputs>
AT2FF_INLINE void dense(const float*& weights, const Floats (&inputs)[Inputs], Floats (&outputs)[Outputs]) {
    constexpr int group = Outputs < 8 ? Outputs : 8;  // sums that stay in registers
    for (int first = 0; first < Outputs; first += group) {
        Floats sums[group];
        repeat<group>(0, [&](int o) AT2FF_LAMBDA { sums[o] = all(weights[Inputs * Outputs + first + o]); });
        for (int i = 0; i < Inputs; ++i)
            repeat<group>(0, [&](int o) AT2FF_LAMBDA { sums[o] += weights[i * Outputs + first + o] * inputs[i]; });
        repeat<group>(0, [&](int o) AT2FF_LAMBDA { outputs[first + o] = sums[o]; });
    }
    weights += (Inputs + 1) * Outputs;
}

template <int Count> AT2FF_INLINE void rectify(Floats (&v)[Count]) {
    repeat<Count>(0, [&](int i) AT2FF_LAMBDA { v[i] = greater(v[i], all(0.f)); });
}

}  // namespace
