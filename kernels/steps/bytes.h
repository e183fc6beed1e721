// A network's layers in whole numbers, and what the restorer and the filler do with their answers.
// Twin: backends/numpy/restore.py. The weights are laid out by backends/layers.py.
//
// A word holds four channels of one position, each from 0 to 127, and a vector neighbouring positions. A tensor is
// rows, then fours of channels, then positions. So nothing is ever transposed, and a GPU's warp reads side by side.
#pragma once
#include "words.h"

namespace {

constexpr int kSamples = 6;                  // of a position, which is 2x2 pixels: four of luma, then U and V
constexpr int kVectors = kWide > 1 ? 2 : 1;  // that share each weight that is loaded
constexpr float kLastStep = 1.f / (4 << 16);

// Sums of products of bytes. Without VNNI, x86 keeps the first two and the last two of each word apart, in 16 bits. So
// a sum takes only kChunk words, in which training keeps the weights of either sign and pair under 259 in all.
struct Dots {
    static constexpr int kChunk = 8;
#if defined(AT2FF_VECTORS) && defined(__ARM_FEATURE_DOTPROD)
    Words sum = {};
    AT2FF_INLINE void add(Words x, Words w) { sum = Words(vdotq_s32(int32x4_t(sum), int8x16_t(x), int8x16_t(w))); }
    AT2FF_INLINE Words total() const { return sum; }
#elif defined(AT2FF_VECTORS) && defined(__aarch64__)
    int16x8_t low = {}, high = {};
    AT2FF_INLINE void add(Words x, Words w) {
        low = vmlal_s8(low, vget_low_s8(int8x16_t(x)), vget_low_s8(int8x16_t(w)));
        high = vmlal_high_s8(high, int8x16_t(x), int8x16_t(w));
    }
    AT2FF_INLINE Words total() const { return Words(vpaddq_s32(vpaddlq_s16(low), vpaddlq_s16(high))); }
#elif defined(AT2FF_AVX2) && (defined(__AVXVNNI__) || defined(__AVX512VNNI__))
    __m256i sum = {};
#if defined(__AVX512VNNI__)
    AT2FF_INLINE void add(Words x, Words w) { sum = _mm256_dpbusd_epi32(sum, __m256i(x), __m256i(w)); }
#else
    AT2FF_INLINE void add(Words x, Words w) { sum = _mm256_dpbusd_avx_epi32(sum, __m256i(x), __m256i(w)); }
#endif
    AT2FF_INLINE Words total() const { return Words(sum); }
#elif defined(AT2FF_AVX2)  // left to itself, GCC makes every product before it adds any, and copies the sums about
    __m256i sum = {};
    AT2FF_INLINE void add(Words x, Words w) {
        Words products;
        asm("vpmaddubsw %3, %2, %1\n\tvpaddw %1, %0, %0" : "+x"(sum), "=&x"(products) : "x"(x), "x"(w));
    }
    AT2FF_INLINE Words total() const { return Words(_mm256_madd_epi16(sum, _mm256_set1_epi16(1))); }
#elif defined(AT2FF_VECTORS)
    __m128i sum = {};
    AT2FF_INLINE void add(Words x, Words w) {
        Words products;
        asm("movdqa %2, %1\n\tpmaddubsw %3, %1\n\tpaddw %1, %0" : "+x"(sum), "=&x"(products) : "x"(x), "x"(w));
    }
    AT2FF_INLINE Words total() const { return Words(_mm_madd_epi16(sum, _mm_set1_epi16(1))); }
#else
    int sum = 0;
    AT2FF_INLINE void add(int x, int w) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 610
        asm("dp4a.s32.s32 %0, %1, %2, %0;" : "+r"(sum) : "r"(x), "r"(w));
#else
        repeat<4>(4, [&](int i) AT2FF_LAMBDA { sum += u8(x >> 8 * i) * static_cast<signed char>(w >> 8 * i); });
#endif
    }
    AT2FF_INLINE int total() const { return sum; }
#endif
};

AT2FF_INLINE Words byte_of(Words four, int i) { return four >> 8 * i & 255; }

// Four outputs of a layer, for kVectors of positions, in 65536ths.
struct Totals {
    Words of[kVectors][4];

    AT2FF_INLINE Words rectified(int n) const {
        const Words* t = of[n];
#if defined(AT2FF_AVX2)
        const auto pair = [&](int i)
                              AT2FF_LAMBDA { return _mm256_packs_epi32(__m256i(t[i] >> 16), __m256i(t[i + 1] >> 16)); };
        const __m256i by_channel = _mm256_max_epi8(_mm256_packs_epi16(pair(0), pair(2)), _mm256_setzero_si256());
        const Words order = {0x0c080400, 0x0d090501, 0x0e0a0602, 0x0f0b0703,
                             0x0c080400, 0x0d090501, 0x0e0a0602, 0x0f0b0703};
        return Words(_mm256_shuffle_epi8(by_channel, __m256i(order)));
#else
        Words four = {};
        repeat<4>(4, [&](int i) AT2FF_LAMBDA { four |= within(t[i] >> 16, 0, 127) << 8 * i; });
        return four;
#endif
    }
};

// Where a tensor's words lie: each four of channels `Pitch` after the last, and the second vector `Next` on.
template <int Fours, int Pitch, int Next = Fours * Pitch> struct Tensor {
    static constexpr int fours = Fours, pitch = Pitch, next = Next;
    int* first;

    AT2FF_INLINE Tensor at(int x, int y) const { return {first + y * Fours * Pitch + x}; }
    AT2FF_INLINE Words operator()(int vector, int four) const { return words_at(first + vector * Next + four * Pitch); }
    AT2FF_INLINE void put(int vector, int four, Words v) const { store_words(first + vector * Next + four * Pitch, v); }
    AT2FF_INLINE void put(int four, const Totals& totals) const {
        repeat<kVectors>(0, [&](int n) AT2FF_LAMBDA { put(n, four, totals.rectified(n)); });
    }
};

// It has `In` fours of channels on either side. Its weights begin where those of the layer before `end`.
template <int Start, int In, int Out, int Taps = 1, int Dilation = 1> struct Layer {
    static constexpr int steps = Taps * Taps * In, size = 4 * (steps + 3), end = Start + Out * size;

    template <class From> static AT2FF_INLINE Totals totals(const int* weights, int four, From from) {
        static_assert(From::fours == In, "the tensor must be the layer's input");
        const int* w = weights + Start + four * size;
#if defined(AT2FF_VECTORS)
        asm volatile("" : "+r"(from.first));  // or each tap's address is worked out ahead, and kept on the stack
#endif
        Totals t = {};
        repeat<(steps + Dots::kChunk - 1) / Dots::kChunk>(0, [&](int chunk) AT2FF_LAMBDA {
            Dots dots[kVectors][4];
            repeat<Dots::kChunk>(0, [&](int turn) AT2FF_LAMBDA {
                const int step = chunk * Dots::kChunk + turn, tap = step / In;
                if (step >= steps) return;
                const From here = from.at((tap % Taps - Taps / 2) * Dilation, (tap / Taps - Taps / 2) * Dilation);
                Words x[kVectors];
                repeat<kVectors>(0, [&](int n) AT2FF_LAMBDA { x[n] = here(n, step % In); });
                repeat<4>(4, [&](int i) AT2FF_LAMBDA {
                    const Words weight = all(w[4 * step + i]);
                    repeat<kVectors>(0, [&](int n) AT2FF_LAMBDA { dots[n][i].add(x[n], weight); });
                });
            });
            repeat<4 * kVectors>(0, [&](int i) AT2FF_LAMBDA { t.of[i / 4][i % 4] += dots[i / 4][i % 4].total(); });
#if defined(AT2FF_VECTORS)
            if (steps > Dots::kChunk) asm("" : "+m"(t)::"memory");  // they wait there, and leave the registers free
#endif
        });
        repeat<4 * kVectors>(0, [&](int i) AT2FF_LAMBDA {
            t.of[i / 4][i % 4] = t.of[i / 4][i % 4] * w[4 * steps + 4 + i % 4] + w[4 * steps + i % 4];
        });
        return t;
    }

    // Calls f(four) for all its outputs. A GPU keeps in registers only what is indexed by constants.
    template <class F> static AT2FF_INLINE void each(F f) { repeat<AT2FF_ON_GPU_OR(Out, 0)>(Out, f); }

    template <class From, class To> static AT2FF_INLINE void run(const int* weights, From from, To to) {
        each([&](int four) AT2FF_LAMBDA { to.put(four, totals(weights, four, from)); });
    }

    template <class From, class Skip, class To>
    static AT2FF_INLINE void run(const int* weights, From from, Skip skip, To to) {
        each([&](int four) AT2FF_LAMBDA {
            Totals t = totals(weights, four, from);
            const int* carries = weights + Start + four * size + 4 * steps + 8;
            repeat<4 * kVectors>(0, [&](int i) AT2FF_LAMBDA {
                t.of[i / 4][i % 4] += byte_of(skip(i / 4, four), i % 4) * carries[i % 4];
            });
            to.put(four, t);
        });
    }
};

// Four differences as features, with 64 for none. What matters in a large one is only that it is large.
AT2FF_INLINE Words companded(Words values, Words bases) {
    return bytewise(values, bases, [](auto value, auto base) AT2FF_LAMBDA {
        using T = decltype(value);
        const T size = distance(value, base), small = lesser(size, T(T{} + 64));
        const T steep = lesser(T(small + small), T(small + 6)), flat = lesser(T((size >> 3) + 38), T(T{} + 63));
        const T bent = lesser(lesser(steep, T((size >> 1) + 15)), flat);
        return T(value > base ? T(64 + bent) : T(64 - bent));
    });
}

// Two to the power of a last layer's answer, but straight between the whole ones: it is read as a float's bits.
AT2FF_INLINE Floats membership_of(Words logit) {
    constexpr int one = 1 << 18;
    return with_bits((within(logit, -20 * one, 20 * one) + 127 * one) << 5);
}

// A position's corrections in kFine parts, without those that are too small or of the wrong side.
struct Corrections {
    Words of[kSamples];

    template <class Params> AT2FF_INLINE Corrections(const Params& p, const Floats (&changes)[kSamples]) {
        const Floats luma = changes[0] + changes[1] + changes[2] + changes[3];
        repeat<kSamples>(0, [&](int i) AT2FF_LAMBDA {
            const Floats change = within(changes[i], -255.f, 255.f);
            const Floats scale = (i < 4 ? change : luma) < 0 ? all(kFine * p.bright) : all(kFine * p.dark);
            of[i] = truncated(change * change < p.least * p.least ? Floats{} : scale * change);
        });
    }
    // The two of luma's upper or lower row, as shorts.
    AT2FF_INLINE Words pair(int row) const { return (of[2 * row] & 0xffff) + of[2 * row + 1] * 0x10000; }
};

}  // namespace
