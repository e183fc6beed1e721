// From a frame's planes to its proxy, and corrections back. Twin: backends/numpy/proxy.py.
#pragma once
#include "words.h"

namespace {

constexpr int kRun = AT2FF_ON_GPU_OR(4, 1 << 15);  // samples of a row

// Sets to[first] to to[last - 1] of a row that holds value(0) to value(n - 1) after a mirrored margin.
template <class F> AT2FF_INLINE void fill_mirrored(u8* to, int first, int last, int margin, int n, F value) {
    const int start = bounded(margin, first, last), end = bounded(margin + n, first, last);
    AT2FF_ACROSS
    for (int x = start; x < end; ++x) to[x] = value(x - margin);
    if (end - start == n && n > last - end && n > margin) {  // the row is at hand, and is mirrored only once
        AT2FF_VECTORISE
        for (int x = first; x < start; ++x) to[x] = to[2 * margin - x];
        AT2FF_VECTORISE
        for (int x = end; x < last; ++x) to[x] = to[2 * (end - 1) - x];
        return;
    }
    for (int x = first; x < start; ++x) to[x] = value(mirror(x - margin, n));
    for (int x = end; x < last; ++x) to[x] = value(mirror(x - margin, n));
}

struct Proxy : Gathers {
    static constexpr int inputs = 3;
    struct Params {
        float has_colour, is_rgb, extra_bits, shift_x, shift_y;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kRun - 1) / kRun; }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob& job) { return job.out.width / (p.is_rgb ? 1 : 4); }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const int first = part * kRun, last = lesser(first + kRun, job.out.width);
        const bool is_luma = row < luma_rows(job.out), is_wide = job.inputs[0].bytes == 2;
        if (is_luma) is_wide ? luma<u16>(p, job, row, first, last) : luma<u8>(p, job, row, first, last);
        else is_wide ? chroma<u16>(p, job, row, first, last) : chroma<u8>(p, job, row, first, last);
    }

    static AT2FF_INLINE u8 rounded(int sum, int bits) { return u8(lesser((sum + (1 << bits >> 1)) >> bits, 255)); }

    template <class T>
    static AT2FF_INLINE void luma(const Params& p, const ListJob& job, int row, int first, int last) {
        const int y = mirror(row - kMargin, job.inputs[0].height), bits = int(p.extra_bits);
        const T* r = at<T>(job.inputs[0], 0, y);
        const auto fill = [&](auto value) AT2FF_LAMBDA {
            fill_mirrored(at<u8>(job.out, 0, row), first, last, kMargin, job.inputs[0].width, value);
        };
        if (p.is_rgb) {
            const T *g = at<T>(job.inputs[1], 0, y), *b = at<T>(job.inputs[2], 0, y);
            fill([=](int x) AT2FF_LAMBDA { return rounded(77 * r[x] + 150 * g[x] + 29 * b[x], 8 + bits); });
        } else {
            fill([=](int x) AT2FF_LAMBDA { return sizeof(T) == 1 ? u8(r[x]) : rounded(r[x], bits); });
        }
    }

    template <class T>
    static AT2FF_INLINE void chroma(const Params& p, const ListJob& job, int row, int first, int last) {
        const int half = job.out.width / 2, bits = int(p.extra_bits), across = int(p.shift_x), down = int(p.shift_y);
        const int width = job.inputs[1].width, height = job.inputs[1].height;
        const int y = mirror(row - luma_rows(job.out) - kMargin / 2, greater((height << down) / 2, 1));
        const int upper = 2 * y >> down, lower = lesser((2 * y + 1) >> down, height - 1), next = width > 1;
        for (int plane = 0; plane < 2; ++plane) {
            const auto fill = [&](auto value) AT2FF_LAMBDA {
                fill_mirrored(at<u8>(job.out, plane * half, row), bounded(first - plane * half, 0, half),
                              bounded(last - plane * half, 0, half), kMargin / 2, greater((width << across) / 2, 1),
                              value);
            };
            // The sum of the four samples that a proxy's one stands for.
            const auto four = [&](int input) AT2FF_LAMBDA {
                const T *a = at<T>(job.inputs[input], 0, upper), *b = at<T>(job.inputs[input], 0, lower);
                return [=](int x) AT2FF_LAMBDA { return a[2 * x] + a[2 * x + next] + b[2 * x] + b[2 * x + next]; };
            };
            const T *a = at<T>(job.inputs[1 + plane], 0, upper), *b = at<T>(job.inputs[1 + plane], 0, lower);
            if (!p.has_colour) {
                fill([](int) AT2FF_LAMBDA { return u8(128); });
            } else if (p.is_rgb) {
                const int of_red = plane ? 128 : -43, of_green = plane ? -107 : -85, of_blue = plane ? -21 : 128;
                fill([=, red = four(0), green = four(1), blue = four(2)](int x) AT2FF_LAMBDA {
                    const int sum = of_red * red(x) + of_green * green(x) + of_blue * blue(x);
                    return rounded(greater(sum + (128 << (10 + bits)), 0), 10 + bits);
                });
            } else if (across == 0) {
                fill([=, sum = four(1 + plane)](int x) AT2FF_LAMBDA { return rounded(sum(x), 2 + bits); });
            } else if (across == 1 && sizeof(T) == 1) {
                fill([=](int x) AT2FF_LAMBDA { return u8(midway(a[x], b[x])); });
            } else {
                fill([=](int x) AT2FF_LAMBDA { return rounded(a[2 * x >> across] + b[2 * x >> across], 1 + bits); });
            }
        }
    }
};

// A proxy's luma at a quarter of its size, with a border for the search to run over.
struct Thumbnail : Gathers {
    static constexpr int inputs = 1, kBorder = 8;
    using Params = NoParams;

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kRun - 1) / kRun; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return 2 * job.out.width; }

    static AT2FF_INLINE void run(const Params&, const ListJob& job, int row, int part) {
        const Array proxy = job.inputs[0];
        const int n = proxy.width / 4, first = part * kRun, last = lesser(first + kRun, job.out.width);
        const u8* from = at<u8>(proxy, 0, 4 * bounded(row - kBorder, 0, luma_rows(proxy) / 4 - 1));
        fill_mirrored(at<u8>(job.out, 0, row), first, last, kBorder, n, [=](int x) AT2FF_LAMBDA {
            unsigned sums = 0;  // two of 16 bits
            repeat<4>(4, [&](int y) AT2FF_LAMBDA {
                const unsigned four = reinterpret_cast<const unsigned*>(from + y * proxy.stride)[x];
                sums += (four & 0x00ff00ffu) + (four >> 8 & 0x00ff00ffu);
            });
            return u8(((sums & 0xffffu) + (sums >> 16) + 8) >> 4);
        });
    }
};

// The means of a plane's blocks of 4x8, with a row for each field.
struct FieldThumbnails : Gathers {
    static constexpr int inputs = 1;
    struct Params {
        float extra_bits;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return (job.out.width + kRun - 1) / kRun; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return 2 * job.out.width; }

    template <class T> static AT2FF_INLINE void shrink(const Params& p, const ListJob& job, int row, int part) {
        const long long pitch = 2 * job.inputs[0].stride / static_cast<long long>(sizeof(T));
        const int last = lesser((part + 1) * kRun, job.out.width), shift = 4 + int(p.extra_bits);
        const T* from = at<T>(job.inputs[0], 0, row / 2 * 8 + row % 2);
        u8* to = at<u8>(job.out, 0, row);
        int x = part * kRun;
        if constexpr (sizeof(T) == 1 && kWide > 1)
            for (; x + kWide <= last; x += kWide) {
                Words pairs = {};
                repeat<4>(4, [&](int y) AT2FF_LAMBDA { pairs += pairs_of(words_at(from + y * pitch + 4 * x)); });
                store_narrow<kWide>(to + x, ((pairs & 0xffff) + (pairs >> 16)) >> 4);
            }
        for (; x < last; ++x) {
            int sum = 0;
            repeat<16>(16, [&](int i) AT2FF_LAMBDA { sum += from[i / 4 * pitch + 4 * x + i % 4]; });
            to[x] = u8(lesser(sum >> shift, 255));
        }
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        job.inputs[0].bytes == 2 ? shrink<u16>(p, job, row, part) : shrink<u8>(p, job, row, part);
    }
};

// A proxy with an offset added to its luma. The offsets are given at the corners of its cells.
struct Relight : Gathers {
    static constexpr int inputs = 2, kCells = AT2FF_ON_GPU_OR(1, 1 << 10);  // proxy, offsets
    using Params = NoParams;

    static AT2FF_INLINE int parts(const Params&, const ListJob& job) {
        return (job.out.width / kCell + kCells - 1) / kCells;
    }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) { return job.out.width / 2; }

    static AT2FF_INLINE void run(const Params&, const ListJob& job, int row, int part) {
        const auto at_corner = [&](int cell) AT2FF_LAMBDA {
            if (row >= luma_rows(job.out)) return 0;
            return *at<int>(job.inputs[1], cell, row / kCell) * (kCell - row % kCell) +
                   *at<int>(job.inputs[1], cell, row / kCell + 1) * (row % kCell);
        };
        for (int cell = part * kCells; cell < lesser((part + 1) * kCells, job.out.width / kCell); ++cell) {
            const int left = at_corner(cell), right = at_corner(cell + 1);
            const u8* from = at<u8>(job.inputs[0], cell * kCell, row);
            u8* to = at<u8>(job.out, cell * kCell, row);
            if (!(left | right)) {
                copy<kCell>(to, from);
                continue;
            }
            AT2FF_ACROSS
            for (int x = 0; x < kCell; ++x)
                to[x] = u8(bounded(from[x] + ((left * kCell + (right - left) * x + 512) >> 10), 0, 255));
        }
    }
};

// Adds the patches' corrections, which are in the proxy's terms, to one plane of the frame.
struct Correct : Scatters {
    static constexpr int inputs = 4;  // patches, corrections, proxy, plane
    struct Params {
        float side, shift_x, shift_y, of_y, of_u, of_v, offset, is_finer, level, top;
    };

    static constexpr int kParts = AT2FF_ON_GPU_OR(16, 1);

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return kParts; }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 2 * int(p.side * p.side); }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const Point corner = point_of(job.inputs[0], row);
        if (corner.x < 0) return;
        job.out.bytes == 2 ? correct<u16>(p, job, corner, row, part) : correct<u8>(p, job, corner, row, part);
    }

    // A whole square of a plane that is one of the proxy's.
    template <int Side, class T>
    static AT2FF_INLINE void add(const Params& p, const ListJob& job, Point corner, const short* changes, int part) {
        using Sum = typename Either<sizeof(T) == 1, short, int>::Type;
        const Sum level = sizeof(T) == 1 ? 1 : Sum(p.level), top = Sum(p.top);
        for (int y = part; y < Side; y += kParts) {
            const T* from = at<T>(job.inputs[3], corner.x, corner.y + y);
            T* to = at<T>(job.out, corner.x, corner.y + y);
            const auto corrected = [&](int x) AT2FF_LAMBDA {
                const Sum change = Sum(Sum(level * changes[y * Side + x] + kFine / 2) >> 6);
                return T(bounded(Sum(from[x] + change), Sum(0), top));
            };
            if constexpr (Side % 8) {  // these overlap, and another thread may have the samples that do not change
                for (int x = 0; x < Side; ++x)
                    if (changes[y * Side + x]) to[x] = corrected(x);
            } else {
                AT2FF_ACROSS
                for (int x = 0; x < Side; ++x) {
                    const T kept = to[x], now = corrected(x);
                    to[x] = changes[y * Side + x] ? now : kept;
                }
            }
        }
    }

    template <class T>
    static AT2FF_INLINE void correct(const Params& p, const ListJob& job, Point corner, int row, int part) {
        const int side = int(p.side), across = int(p.shift_x), down = int(p.shift_y);
        const short *luma = at<short>(job.inputs[1], 0, row), *us = luma + 4 * side * side, *vs = us + side * side;
        const auto sample = [](int pixel, int shift)
                                AT2FF_LAMBDA { return (pixel - kMargin + (1 << shift) - 1) >> shift; };
        const Point start = {sample(corner.x, across), sample(corner.y, down)};
        const Point end = {sample(corner.x + 2 * side, across), sample(corner.y + 2 * side, down)};
        const bool is_inside = start.x >= 0 && start.y >= 0 && end.x <= job.out.width && end.y <= job.out.height;
        if (is_inside && !p.is_finer && across == down && across == !p.of_y) {
            const short* own = p.of_y ? luma : p.of_u ? us : vs;
            switch (end.x - start.x) {
                case 16:
                    return add<16, T>(p, job, start, own, part);
                case 10:
                    return add<10, T>(p, job, start, own, part);
                case 8:
                    return add<8, T>(p, job, start, own, part);
                case 5:
                    return add<5, T>(p, job, start, own, part);
            }
        }
        const Array proxy = job.inputs[2];
        for (int y = greater(start.y, 0) + part; y < lesser(end.y, job.out.height); y += kParts)
            for (int x = greater(start.x, 0); x < lesser(end.x, job.out.width); ++x) {
                const int u = (x << across) + kMargin - corner.x, v = (y << down) + kMargin - corner.y;
                const int position = v / 2 * side + u / 2;
                if (!(luma[2 * side * v + u] | us[position] | vs[position])) continue;
                constexpr float part_of = 1.f / kFine;
                const float dy = luma[2 * side * v + u] * part_of, du = us[position] * part_of,
                            dv = vs[position] * part_of;
                const float own = *at<T>(job.inputs[3], x, y);
                float change = p.level * (p.of_y * dy + p.of_u * du + p.of_v * dv);
                if (p.is_finer) {
                    // Colour finer than the proxy's is damage too, where much was corrected.
                    const Point chroma = chroma_of(proxy, 0, corner.x + u, corner.y + v);
                    const u8* colour = at<u8>(proxy, chroma.x, chroma.y);
                    const float coarse = p.of_y * *at<u8>(proxy, corner.x + u, corner.y + v) +
                                         p.of_u * (colour[0] - 128) + p.of_v * (colour[proxy.width / 2] - 128);
                    const float share = magnitude(dy) * (1.f / 32) + (magnitude(du) + magnitude(dv)) * (1.f / 8);
                    change += bounded(share - 0.25f, 0.f, 1.f) * (p.level * (coarse + p.offset) - own);
                }
                if (change != 0) *at<T>(job.out, x, y) = narrow<T>(lesser(own + change, p.top));
            }
    }
};

}  // namespace
