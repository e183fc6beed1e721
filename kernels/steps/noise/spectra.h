// The discrete cosine transform of blocks of 8x8, and their energy in bands. Twin: backends/numpy/noise/blocks.py.
#pragma once
#include "lanes.h"

namespace {

// The orthonormal DCT-II of eight values. kCosN is cos(N pi / 16) / 2.
constexpr float kCos1 = 0.49039264f, kCos2 = 0.46193977f, kCos3 = 0.41573481f, kCos4 = 0.35355339f, kCos5 = 0.27778512f,
                kCos6 = 0.19134172f, kCos7 = 0.09754516f;

// The matrix that takes four differences to the odd coefficients. It is its own transpose.
AT2FF_INLINE void mix_odd(Floats a, Floats b, Floats c, Floats d, Floats (&mixed)[4]) {
    mixed[0] = kCos1 * a + kCos3 * b + kCos5 * c + kCos7 * d;
    mixed[1] = kCos3 * a - kCos7 * b - kCos1 * c - kCos5 * d;
    mixed[2] = kCos5 * a - kCos1 * b + kCos7 * c + kCos3 * d;
    mixed[3] = kCos7 * a - kCos5 * b + kCos3 * c - kCos1 * d;
}

AT2FF_INLINE void dct(Floats (&v)[8]) {
    Floats odd[4];
    mix_odd(v[0] - v[7], v[1] - v[6], v[2] - v[5], v[3] - v[4], odd);
    const Floats a = v[0] + v[7], b = v[1] + v[6], c = v[2] + v[5], d = v[3] + v[4];
    const Floats outer = kCos4 * (a + d), inner = b + c;
    v[0] = outer + kCos4 * inner;
    v[4] = outer - kCos4 * inner;
    v[2] = kCos2 * (a - d) + kCos6 * (b - c);
    v[6] = kCos6 * (a - d) - kCos2 * (b - c);
    repeat<4>(4, [&](int i) AT2FF_LAMBDA { v[2 * i + 1] = odd[i]; });
}

AT2FF_INLINE void inverse_dct(Floats (&v)[8]) {
    Floats odd[4];
    mix_odd(v[1], v[3], v[5], v[7], odd);
    const Floats outer = kCos4 * v[0] + kCos4 * v[4], inner = kCos4 * v[0] - kCos4 * v[4];
    const Floats outer_slope = kCos2 * v[2] + kCos6 * v[6], inner_slope = kCos6 * v[2] - kCos2 * v[6];
    const Floats even[4] = {outer + outer_slope, inner + inner_slope, inner - inner_slope, outer - outer_slope};
    repeat<4>(4, [&](int i) AT2FF_LAMBDA { v[i] = even[i] + odd[i], v[7 - i] = even[i] - odd[i]; });
}

// In each direction a frequency is flat (0), low (1 to 3) or high (4 to 7). A band is a pair of those.
AT2FF_INLINE constexpr int band_of(int across, int down) {
    const int x = (across > 0) + (across > 3), y = (down > 0) + (down > 3);
    return x < 2 && y < 2 ? x + 2 * y : y == 0 ? 4 : x == 0 ? 5 : x + y + 3;
}
AT2FF_INLINE constexpr float coefficients_in(int band) {
    return band == 0 ? 1 : band < 3 ? 3 : band == 3 ? 9 : band < 6 ? 4 : band == 6 ? 24 : 16;
}

// A block for each lane, on its way through the transform and back.
//
// Down a block's columns, a vector holds neighbouring columns of one block. Across its rows, it holds one coefficient
// of every lane's block. So both passes are plain arithmetic on whole vectors.
class Spectra {
    alignas(32) float columns[kWide][kSide][kSide];
    Floats coefficients[kSide][kSide];

  public:
    // Takes a vector of columns of one lane's block, from the top row down.
    AT2FF_INLINE void put(int lane, int x, Floats (&rows)[8]) {
        dct(rows);
        repeat<8>(8, [&](int y) AT2FF_LAMBDA { store_floats(&columns[lane][y][x], rows[y]); });
    }

    // Completes the transform once every block has been put. Gives each band's mean square.
    AT2FF_INLINE void measure(Floats (&energies)[kBands]) {
        repeat<kBands>(0, [&](int band) AT2FF_LAMBDA { energies[band] = all(0.f); });
        repeat<8>(8, [&](int y) AT2FF_LAMBDA {
            Floats row[8];
            load_lanes(row, [&](int lane) AT2FF_LAMBDA { return columns[lane][y]; });
            dct(row);
            repeat<8>(8, [&](int x) AT2FF_LAMBDA {
                energies[band_of(x, y)] += row[x] * row[x];
                coefficients[y][x] = row[x];
            });
        });
        repeat<kBands>(0, [&](int band) AT2FF_LAMBDA { energies[band] *= 1 / coefficients_in(band); });
    }

    // Multiplies each band by its gain, and begins the way back.
    AT2FF_INLINE void weigh(const Floats (&gains)[kBands]) {
        repeat<8>(8, [&](int y) AT2FF_LAMBDA {
            Floats row[8];
            repeat<8>(8, [&](int x) AT2FF_LAMBDA { row[x] = coefficients[y][x] * gains[band_of(x, y)]; });
            inverse_dct(row);
            store_lanes(row, [&](int lane) AT2FF_LAMBDA { return columns[lane][y]; });
        });
    }

    // Gives a vector of columns of one lane's weighed block.
    AT2FF_INLINE void get(int lane, int x, Floats (&rows)[8]) const {
        repeat<8>(8, [&](int y) AT2FF_LAMBDA { rows[y] = floats_at(&columns[lane][y][x]); });
        inverse_dct(rows);
    }
};

}  // namespace
