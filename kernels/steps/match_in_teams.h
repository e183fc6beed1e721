// The comparisons of match.h for a GPU's block of threads, with the square and its search window in shared memory.
#pragma once
#include "proxy.h"

namespace {

struct Matching {
    static constexpr int kReach = 8;   // in the thumbnails
    static constexpr int kInset = 12;  // keeps the refinements, and the interpolation's taps, inside
    static constexpr u8 kCap = 15, kCoarseCap = 20;

    static AT2FF_INLINE constexpr int price_of(int offset) {
        const int dx = offset % 16 - kReach, dy = offset / 16 - kReach;
        return 2 * ((dx < 0 ? -dx : dx) + (dy < 0 ? -dy : dy));
    }

    // So many quarters of the way from a to b, by rounded means.
    template <class T, class Mean> static AT2FF_INLINE T between(T a, T b, int quarters, Mean mean) {
        const T middle = mean(a, b);
        return quarters == 0 ? a : quarters == 2 ? middle : mean(middle, quarters == 1 ? a : b);
    }
};

struct MatchInTeams : Matching {
    static constexpr int kRoom = 2, kWindow = 24;  // on the near sides; and its side, which the thumbnails need
    u8 own[16][16], window[kWindow][kWindow];
    Point origin;  // the vector at which the window's room ends
    int rows[25][16], sums[25];

    template <int Side, int Pitch>
    static AT2FF_INLINE void load(u8 (&to)[Pitch][Pitch], const Array& from, int x, int y) {
        together(Side * Side,
                 [&](int i) AT2FF_LAMBDA { to[i / Side][i % Side] = *at<u8>(from, x + i % Side, y + i / Side); });
    }

    // The square at this corner is to be compared at vectors within two pixels of `v`.
    AT2FF_INLINE void take(const ListJob& job, Point corner, Point v) {
        load<16>(own, job.inputs[1], corner.x, corner.y);
        together(1, [&](int) AT2FF_LAMBDA { origin = v; });
        load<17 + 2 * kRoom>(window, job.inputs[2], corner.x + v.x / 4 - kRoom, corner.y + v.y / 4 - kRoom);
    }

    // The best of the 16x16 offsets of a square of 8x8 in the thumbnails, by its number.
    AT2FF_INLINE int coarse(const ListJob& job, Point corner) {
        load<8>(own, job.inputs[3], corner.x, corner.y);
        load<23>(window, job.inputs[4], corner.x - kReach, corner.y - kReach);
        together(256, [&](int offset) AT2FF_LAMBDA {
            int sum = price_of(offset);
            for (int i = 0; i < 64; ++i)
                sum +=
                    lesser(distance(own[i / 8][i % 8], window[offset / 16 + i / 8][offset % 16 + i % 8]), kCoarseCap);
            rows[offset / 16][offset % 16] = sum << 8 | offset;
        });
        together(16, [&](int y) AT2FF_LAMBDA {
            sums[y] = rows[y][0];
            for (const int one : rows[y]) sums[y] = lesser(sums[y], one);
        });
        int best = sums[0];
        for (int y = 0; y < 16; ++y) best = lesser(best, sums[y]);
        return best % 256;
    }

    // Of a grid of vectors, in reading order. They are valid until the next call.
    template <int Across, int Down, int Step> AT2FF_INLINE const int* costs(Point centre) {
        constexpr int wide = 2 * Across + 1, count = wide * (2 * Down + 1);
        together(16 * count, [&](int i) AT2FF_LAMBDA {
            const int dx = centre.x - origin.x + (i / 16 % wide - Across) * Step + 4 * kRoom;
            const int dy = centre.y - origin.y + (i / 16 / wide - Down) * Step + 4 * kRoom, y = i % 16;
            const u8* from = &window[y + dy / 4][dx / 4];
            int sum = 0;
            for (int x = 0; x < 16; ++x, ++from) {
                const auto mean = [](u8 a, u8 b) AT2FF_LAMBDA { return midway(a, b); };
                const auto across = [&](const u8* a) AT2FF_LAMBDA { return between(a[0], a[1], dx % 4, mean); };
                const u8 other = Step == 4 ? *from : between(across(from), across(from + kWindow), dy % 4, mean);
                sum += lesser(distance(own[y][x], other), kCap);
            }
            rows[i / 16][y] = sum;
        });
        together(count, [&](int i) AT2FF_LAMBDA {
            sums[i] = 0;
            for (const int one : rows[i]) sums[i] += one;
        });
        return sums;
    }
};

}  // namespace
