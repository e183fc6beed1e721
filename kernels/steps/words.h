// Vectors of 32-bit words, each of which may hold four bytes. On a GPU, and on a processor that is not known here,
// a vector is one word. Compilers do not find these instructions by themselves, or not all alike.
#pragma once
#include "list_step.h"

#if defined(__GNUC__) && !defined(AT2FF_ON_DEVICE) && defined(__SSE4_1__)
#include <immintrin.h>
#define AT2FF_VECTORS
#elif defined(__GNUC__) && !defined(AT2FF_ON_DEVICE) && defined(__aarch64__)
#include <arm_neon.h>
#define AT2FF_VECTORS
#endif
#if defined(AT2FF_VECTORS) && defined(__AVX2__)
#define AT2FF_AVX2
#endif

namespace {

#if defined(AT2FF_VECTORS)
constexpr int kWide = kVectorFloats > 4 ? 8 : 4;
typedef int Words __attribute__((vector_size(4 * kWide)));
typedef float Floats __attribute__((vector_size(4 * kWide)));
typedef u16 Halves __attribute__((vector_size(4 * kWide)));
typedef u8 Bytes __attribute__((vector_size(4 * kWide)));

AT2FF_INLINE Floats floats(Words v) { return __builtin_convertvector(v, Floats); }
AT2FF_INLINE Words truncated(Floats v) { return __builtin_convertvector(v, Words); }
AT2FF_INLINE Floats with_bits(Words v) { return Floats(v); }
AT2FF_INLINE int lane_of(Words v, int i) { return v[i]; }
template <class F> AT2FF_INLINE Words bytewise(Words a, Words b, F f) { return Words(f(Bytes(a), Bytes(b))); }

AT2FF_INLINE void store_words(int* to, Words v) { __builtin_memcpy(to, &v, sizeof v); }
AT2FF_INLINE Words words_at(const void* from) {
    Words v;
    return __builtin_memcpy(&v, from, sizeof v), v;
}

// Sixteen bytes; and where a vector holds more, the sixteen that lie `apart` from those.
AT2FF_INLINE Words rows_of(const u8* from, [[maybe_unused]] long long apart) {
#if defined(AT2FF_AVX2)
    const auto row = [](const u8* one) AT2FF_LAMBDA { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(one)); };
    return Words(_mm256_inserti128_si256(_mm256_castsi128_si256(row(from)), row(from + apart), 1));
#else
    return words_at(from);
#endif
}

// Samples of 8 or 16 bits, one for each word.
template <class T> AT2FF_INLINE Words widened(const void* from) {
#if defined(AT2FF_AVX2)
    if constexpr (sizeof(T) == 1)
        return Words(_mm256_cvtepu8_epi32(_mm_loadl_epi64(static_cast<const __m128i*>(from))));
    else return Words(_mm256_cvtepu16_epi32(_mm_loadu_si128(static_cast<const __m128i*>(from))));
#else
    typedef T Narrow __attribute__((vector_size(sizeof(T) * kWide)));
    Narrow samples;
    __builtin_memcpy(&samples, from, sizeof samples);
    typedef u16 Shorts __attribute__((vector_size(2 * kWide)));
    return __builtin_convertvector(__builtin_convertvector(samples, Shorts), Words);
#endif
}

// Stores the first N words in 16 bits, or as bytes. They must fit.
template <int N, class T> AT2FF_INLINE void store_narrow(T* to, Words v) {
#if defined(AT2FF_AVX2)
    const __m128i low = _mm256_castsi256_si128(__m256i(v)), high = _mm256_extracti128_si256(__m256i(v), 1);
    __m128i packed = T(-1) > 0 && sizeof(T) == 2 ? _mm_packus_epi32(low, high) : _mm_packs_epi32(low, high);
    if constexpr (sizeof(T) == 1) packed = _mm_packus_epi16(packed, packed);
#else
    typedef T Narrow __attribute__((vector_size(sizeof(T) * kWide)));
    const Narrow packed = __builtin_convertvector(v, Narrow);
#endif
    __builtin_memcpy(to, &packed, N * sizeof(T));
}
#else
constexpr int kWide = 1;
using Words = int;
using Floats = float;

AT2FF_INLINE Floats floats(Words v) { return float(v); }
AT2FF_INLINE Words truncated(Floats v) { return int(v); }
AT2FF_INLINE Floats with_bits(Words v) {
    Bits bits;
    bits.whole = unsigned(v);
    return bits.real;
}
AT2FF_INLINE int lane_of(Words v, int) { return v; }
template <class F> AT2FF_INLINE Words bytewise(Words a, Words b, F f) {
    unsigned all = 0;
    repeat<4>(4, [&](int i) AT2FF_LAMBDA { all |= unsigned(f(u8(a >> 8 * i), u8(b >> 8 * i))) << 8 * i; });
    return int(all);
}
AT2FF_INLINE void store_words(int* to, Words v) { *to = v; }
AT2FF_INLINE Words words_at(const void* from) { return *static_cast<const int*>(from); }
AT2FF_INLINE Words rows_of(const u8* from, long long) {
    return int(from[0] | from[1] << 8 | from[2] << 16 | unsigned(from[3]) << 24);
}
template <class T> AT2FF_INLINE Words widened(const void* from) { return *static_cast<const T*>(from); }
template <int N, class T> AT2FF_INLINE void store_narrow(T* to, Words v) { *to = T(v); }
#endif

AT2FF_INLINE Words all(int v) { return Words{} + v; }
AT2FF_INLINE Floats all(float v) { return Floats{} + v; }
// In each half of a word, the sum of its two bytes.
AT2FF_INLINE Words pairs_of(Words four) { return (four & 0xff00ff) + (four >> 8 & 0xff00ff); }

AT2FF_INLINE Words within(Words v, int low, int high) { return bounded(v, all(low), all(high)); }
AT2FF_INLINE Floats within(Floats v, float low, float high) {
#if defined(AT2FF_AVX2)
    return _mm256_min_ps(_mm256_max_ps(v, all(low)), all(high));
#else
    return bounded(v, all(low), all(high));
#endif
}

}  // namespace
