// The comparisons of match.h for a CPU, with the functions of match_in_teams.h. A vector is one or two rows of 16.
#pragma once
#include "match_in_teams.h"
#include "words.h"

#if defined(AT2FF_VECTORS)
namespace {

class MatchInVectors : Matching {
    static constexpr int kRows = kWide / 4, kVectors = 16 / kRows;
    Bytes own[kVectors], low[kVectors], high[kVectors];
    const u8* reference;
    long long stride;
    int sums[25];

    static AT2FF_INLINE Bytes load(const u8* from, long long apart) { return Bytes(rows_of(from, apart)); }

    // `apart` sums the distances into words or longer ones, whose low halves hold it all.
#if defined(AT2FF_AVX2)
    static AT2FF_INLINE Bytes mean(Bytes a, Bytes b) { return Bytes(_mm256_avg_epu8(__m256i(a), __m256i(b))); }
    static AT2FF_INLINE Words apart(Bytes a, Bytes b) { return Words(_mm256_sad_epu8(__m256i(a), __m256i(b))); }
    static AT2FF_INLINE int total(Words v) {
        const __m128i half = _mm_add_epi32(_mm256_castsi256_si128(__m256i(v)), _mm256_extracti128_si256(__m256i(v), 1));
        return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_unpackhi_epi64(half, half)));
    }
#elif defined(__SSE4_1__)
    static AT2FF_INLINE Bytes mean(Bytes a, Bytes b) { return Bytes(_mm_avg_epu8(__m128i(a), __m128i(b))); }
    static AT2FF_INLINE Words apart(Bytes a, Bytes b) { return Words(_mm_sad_epu8(__m128i(a), __m128i(b))); }
    static AT2FF_INLINE int total(Words v) { return v[0] + v[2]; }
#else
    static AT2FF_INLINE Bytes mean(Bytes a, Bytes b) { return Bytes(vrhaddq_u8(uint8x16_t(a), uint8x16_t(b))); }
    static AT2FF_INLINE Words apart(Bytes a, Bytes b) {
        return Words(vpaddlq_u16(vpaddlq_u8(vabdq_u8(uint8x16_t(a), uint8x16_t(b)))));
    }
    static AT2FF_INLINE int total(Words v) { return vaddvq_s32(int32x4_t(v)); }
#endif

    AT2FF_INLINE Words difference(int row, Bytes other) const {
        return apart(own[row], bounded(other, low[row], high[row]));
    }

    // The reference's rows, moved across by so many quarters. The second of a vector's rows is eight below the first.
    template <int Count> AT2FF_INLINE void rows_at(int dx, int top, Bytes (&rows)[Count]) const {
        const u8* from = reference + top * stride + (dx >> 2);
        const auto fill = [&](int quarters) AT2FF_LAMBDA {
            repeat<Count>(0, [&](int y) AT2FF_LAMBDA {
                rows[y] = between(load(from, 8 * stride), load(from + 1, 8 * stride), quarters, mean), from += stride;
            });
        };
        dx % 2 ? (dx & 2 ? fill(3) : fill(1)) : (dx & 2 ? fill(2) : fill(0));
    }

    AT2FF_INLINE int cost_down(const Bytes* rows, int quarters) const {
        Words sum = {};
        const auto add = [&](int known) AT2FF_LAMBDA {
            repeat<kVectors>(0, [&](int y) AT2FF_LAMBDA {
                sum += difference(y, between(rows[y], rows[y + (known > 0)], known, mean));
            });
        };
        quarters % 2 ? (quarters & 2 ? add(3) : add(1)) : (quarters & 2 ? add(2) : add(0));
        return total(sum);
    }

  public:
    AT2FF_INLINE void take(const ListJob& job, Point corner, Point) {
        const u8* from = at<u8>(job.inputs[1], corner.x, corner.y);
        const long long pitch = job.inputs[1].stride;
        repeat<kVectors>(0, [&](int y) AT2FF_LAMBDA {
            const Bytes row = own[y] = load(from + y * pitch, 8 * pitch);
            low[y] = greater(row, Bytes{} + kCap) - kCap, high[y] = lesser(row, Bytes{} + u8(255 - kCap)) + kCap;
        });
        reference = at<u8>(job.inputs[2], corner.x, corner.y), stride = job.inputs[2].stride;
    }

    AT2FF_INLINE int coarse(const ListJob& job, Point corner) const {
        const Array small = job.inputs[3], other = job.inputs[4];
        Halves even[kVectors] = {}, odd[kVectors] = {};
        for (int x = 0; x < 8; ++x) {
            const u8* from = at<u8>(other, corner.x + x - kReach, corner.y - kReach);
            Bytes rows[kVectors + 7], samples[8];
            repeat<kVectors + 7>(
                0, [&](int y) AT2FF_LAMBDA { rows[y] = load(from, 8 * other.stride), from += other.stride; });
            repeat<8>(8,
                      [&](int y) AT2FF_LAMBDA { samples[y] = Bytes{} + *at<u8>(small, corner.x + x, corner.y + y); });
            for (int dy = 0; dy < kVectors; ++dy) {
                Bytes sum = {};
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    sum += lesser(distance(samples[y], rows[dy + y]), Bytes{} + kCoarseCap);
                });
                even[dy] += Halves(sum) & 255, odd[dy] += Halves(sum) >> 8;
            }
        }
        static constexpr struct Keys {  // in the order in which the sums lie
            int of[kVectors][4][kWide] = {};
            constexpr Keys() {
                for (int i = 0; i < 256; ++i)
                    of[i / 16 % kVectors][i % 4][i / 16 / kVectors * 4 + i % 16 / 4] = price_of(i) << 8 | i;
            }
        } keys;
        Words least = all(1 << 30);
        for (int dy = 0; dy < kVectors; ++dy)
            repeat<4>(4, [&](int i) AT2FF_LAMBDA {
                const Words two = Words(i % 2 ? odd[dy] : even[dy]);
                least = lesser(least, ((i / 2 ? two >> 16 : two & 0xffff) << 8) + words_at(keys.of[dy][i]));
            });
        int best = least[0];
        repeat<kWide>(0, [&](int i) AT2FF_LAMBDA { best = lesser(best, least[i]); });
        return best % 256;
    }

    template <int Across, int Down, int Step> AT2FF_INLINE const int* costs(Point centre) {
        constexpr int wide = 2 * Across + 1;
        if constexpr (Step == 4) {
            for (int i = 0; i < wide; ++i) {
                Bytes rows[kVectors + 2 * Down];
                rows_at(4 * (centre.x / 4 + i - Across), centre.y / 4 - Down, rows);
                repeat<2 * Down + 1>(0, [&](int j) AT2FF_LAMBDA { sums[j * wide + i] = cost_down(rows + j, 0); });
            }
        } else if constexpr (Across) {
            for (int i = 0; i < 3; i += 2) {
                Bytes rows[kVectors + 1];
                rows_at(centre.x + (i - 1) * Step, centre.y >> 2, rows);
                sums[i] = cost_down(rows, Step == 2 ? 0 : centre.y & 2);
            }
        } else {
            Bytes rows[kVectors + 2];
            const int top = (centre.y - Step) >> 2;
            rows_at(centre.x, top, rows);
            for (int i = 0; i < 3; i += 2) {
                const int dy = centre.y + (i - 1) * Step;
                sums[i] = cost_down(rows + (dy >> 2) - top, dy & 3);
            }
        }
        return sums;
    }
};

}  // namespace
#endif
