// Takes the kernels' VNNI branch on a processor that has only AVX2, with the instruction as Intel's manual defines it.
#include <immintrin.h>

__attribute__((noinline)) inline __m256i modelled_dpbusd(__m256i sum, __m256i x, __m256i w) {
    __v8si sums = __v8si(sum);
    for (int i = 0; i < 32; ++i) sums[i / 4] += __v32qu(x)[i] * static_cast<signed char>(__v32qi(w)[i]);
    return __m256i(sums);
}

#define __AVXVNNI__ 1
#undef _mm256_dpbusd_avx_epi32
#define _mm256_dpbusd_avx_epi32 modelled_dpbusd
