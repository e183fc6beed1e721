// Moving a neighbouring frame onto this one, and following specks through it. Twin: backends/numpy/motion.py.
#pragma once
#include "words.h"

namespace {

// The reference, moved onto this frame in the listed blocks.
struct Compensate : Scatters {
    static constexpr int inputs = 3;                        // blocks, vectors, reference
    static constexpr int kColumns = AT2FF_ON_GPU_OR(8, 1);  // parts of a quarter
    using Params = NoParams;

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 4 * kColumns; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 150; }

    // Cubic interpolation, in 64ths. The sums are exact.
    struct Taps {
        float a, b, c, d;
        AT2FF_INLINE explicit Taps(int quarters)
            : a(-(0x2440 >> 4 * quarters & 15)),
              c(quarters == 3 ? 54 : quarters * (14 + 2 * quarters)),
              d(-(0x4420 >> 4 * quarters & 15)) {
            b = 64 - a - c - d;
        }
    };

    // Moves a vector of the columns of a square.
    template <int Size> static AT2FF_INLINE void move(const ListJob& job, Point to, Point v) {
        constexpr int n = Size < kWide ? Size : kWide;
        const long long pitch = job.inputs[2].stride, out_pitch = job.out.stride;
        const u8* from = at<u8>(job.inputs[2], to.x + (v.x >> 2), to.y + (v.y >> 2));
        u8* out = at<u8>(job.out, to.x, to.y);
        if (!((v.x | v.y) & 3))
            return repeat<Size>(0, [&](int y) AT2FF_LAMBDA { copy<n>(out + y * out_pitch, from + y * pitch); });
        const Taps h(v.x & 3), w(v.y & 3);
        Floats rows[Size + 3];
        repeat<Size + 3>(0, [&](int y) AT2FF_LAMBDA {
            const auto tap = [&](int x) AT2FF_LAMBDA { return floats(widened<u8>(from + (y - 1) * pitch + x)); };
            rows[y] = h.a * tap(-1) + h.b * tap(0) + h.c * tap(1) + h.d * tap(2);
            if (y < 3) return;
            const Floats sum = 2048 + w.a * rows[y - 3] + w.b * rows[y - 2] + w.c * rows[y - 1] + w.d * rows[y];
            store_narrow<n>(out + (y - 3) * out_pitch, within(truncated(sum) >> 12, 0, 255));
        });
    }

    static AT2FF_INLINE void run(const Params&, const ListJob& job, int row, int part) {
        const Point corner = point_of(job.inputs[0], row);
        if (corner.x < 0) return;
        const int quarter = part / kColumns;
        const Point to = {corner.x + quarter % 2 * 8, corner.y + quarter / 2 * 8},
                    v = *at<Point>(job.inputs[1], quarter, row);
        for (int x = part % kColumns; x < 8; x += kColumns * kWide) move<8>(job, {to.x + x, to.y}, v);
        for (int x = part % kColumns; x < 8; x += kColumns * lesser(kWide, 4))
            move<4>(job, chroma_of(job.out, x / 4, to.x + x % 4 * 2, to.y), {v.x / 2, v.y / 2});
    }
};

// Whether each listed speck lies on a path: snow and balls have a likeness in the other frames, in
// line with them. The same test on a bent line tells how often that happens by chance.
struct Trajectory : Gathers {
    static constexpr int inputs = 6;  // sites with their blocks' numbers, proxy, then twice reference and vectors
    static constexpr int kGrid = 16, kSide = 4 * kGrid;
    struct Params {
        float both_past;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 12000; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const Array proxy = job.inputs[1];
        const Point site = point_of(job.inputs[0], row);
        const int block = *at<int>(job.inputs[0], 2, row), quarter = site.y / 8 % 2 * 2 + site.x / 8 % 2;
        Point seen[2];  // where the site's ground lies in each reference
        int contrast = 2 * *at<u8>(proxy, site.x, site.y);
        for (int k = 0; k < 2; ++k) {
            const int* v = at<int>(job.inputs[3 + 2 * k], 2 * quarter, block);
            seen[k] = {bounded(site.x + ((v[0] + 2) >> 2), kSide / 2, proxy.width - kSide / 2),
                       bounded(site.y + ((v[1] + 2) >> 2), kSide / 2, luma_rows(proxy) - kSide / 2)};
            contrast -= *at<u8>(job.inputs[2 + 2 * k], seen[k].x, seen[k].y);
        }

        // What each reference has, and this frame lacks, of the speck's sign.
        u8 likeness[2][kGrid][kGrid];
        const u8 flip = contrast < 0 ? 255 : 0;
        for (int k = 0; k < 2; ++k)
            for (int j = 0; j < kGrid; ++j) {
                u8 most[kSide] = {};
                for (int y = 4 * j - kSide / 2; y < 4 * j + 4 - kSide / 2; ++y) {
                    const u8* own = at<u8>(proxy, site.x - kSide / 2, site.y + y);
                    const u8* other = at<u8>(job.inputs[2 + 2 * k], seen[k].x - kSide / 2, seen[k].y + y);
                    AT2FF_ACROSS
                    for (int x = 0; x < kSide; ++x)
                        most[x] = greater(most[x], excess<u8>(other[x] ^ flip, own[x] ^ flip));
                }
                for (int i = 0; i < kGrid; ++i)
                    likeness[k][j][i] =
                        greater(greater(most[4 * i], most[4 * i + 1]), greater(most[4 * i + 2], most[4 * i + 3]));
            }

        const auto near = [&](int i, int j) AT2FF_LAMBDA {
            u8 most = 0;
            for (int v = greater(j - 1, 0); v <= lesser(j + 1, kGrid - 1); ++v)
                for (int u = greater(i - 1, 0); u <= lesser(i + 1, kGrid - 1); ++u)
                    most = greater(most, likeness[1][v][u]);
            return most;
        };
        u8 first = 0, second = 0, straight = 0, bent = 0;
        int total = 0;
        for (int j = 0; j < kGrid; ++j)
            for (int i = 0; i < kGrid; ++i) {
                const u8 here = likeness[0][j][i];
                first = greater(first, here), second = greater(second, likeness[1][j][i]), total += here;
                const int u = p.both_past ? 2 * i - kGrid / 2 + (i >= kGrid / 2) : kGrid - 1 - i;
                const int v = p.both_past ? 2 * j - kGrid / 2 + (j >= kGrid / 2) : kGrid - 1 - j;
                if (u < 0 || v < 0 || u >= kGrid || v >= kGrid) continue;
                if (here > straight) straight = greater(straight, lesser(here, near(u, v)));
                if (here > bent) bent = greater(bent, lesser(here, near(v, kGrid - 1 - u)));
            }
        const float size = 0.5f * absolute(contrast), per_size = 1.f / greater(size, 8.f);
        const int speed = absolute(seen[0].x - site.x) + absolute(seen[0].y - site.y);
        float* out = at<float>(job.out, 0, row);
        out[0] = size * (1.f / 64), out[1] = lesser(speed, 8) * 0.25f;
        out[2] = lesser(first * per_size, 2.f), out[3] = lesser(second * per_size, 2.f);
        out[4] = lesser(straight * per_size, 2.f), out[5] = lesser(bent * per_size, 2.f);
        out[6] = lesser(total * per_size * (4.f / (kGrid * kGrid)), 2.f);
    }
};

}  // namespace
