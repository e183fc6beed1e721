// Following a measurement's points from frame to frame. Twin: backends/numpy/points.py.
#pragma once
#include "list_step.h"

namespace {

// For each listed point, whether two other frames have like points in line with it, and chance does not explain that.
struct Follow : Gathers {
    static constexpr int inputs = 4;  // floats: x, y, least height with the point's sign; own plane; two other planes
    struct Params {
        float reach, ratio, most_chance;
    };

    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 200 * int(p.reach); }

    // Tells which samples of another plane are like the point.
    template <class T> struct Likeness {
        Array plane, own;
        float sign, least;
        bool must_be_new;  // that is, missing from the point's own frame

        AT2FF_INLINE float value(int x, int y) const {
            return sign * float(*at<T>(plane, bounded(x, 0, plane.width - 1), bounded(y, 0, plane.height - 1)));
        }

        AT2FF_INLINE bool holds_at(int x, int y) const {
            if (x < 0 || y < 0 || x >= plane.width || y >= plane.height) return false;
            const float peak = value(x, y);
            if (must_be_new && !(peak - sign * float(*at<T>(own, x, y)) > 0.5f * least)) return false;
            const float across = greater(value(x - 2, y), value(x + 2, y));
            if (!(peak - greater(across, greater(value(x, y - 2), value(x, y + 2))) > least)) return false;
            for (int i = 0; i < 8; ++i)
                if (value(x + neighbour_dx(i), y + neighbour_dy(i)) > peak) return false;
            return true;
        }

        // Calls visit(x, y) for each like point within that reach. Most rows have nothing new, and are passed over.
        template <class Visit> AT2FF_INLINE void each_around(Point middle, int reach, Visit visit) const {
            const int left = greater(middle.x - reach, 0), count = lesser(middle.x + reach + 1, plane.width) - left;
            for (int y = greater(middle.y - reach, 0); y <= lesser(middle.y + reach, plane.height - 1); ++y) {
                const T *theirs = at<T>(plane, left, y), *ours = at<T>(own, left, y);
                int has_news = !must_be_new;
                AT2FF_ACROSS
                for (int x = 0; x < count; ++x) has_news |= sign * (float(theirs[x]) - float(ours[x])) > 0.5f * least;
                for (int x = left; has_news && x < left + count; ++x)
                    if (holds_at(x, y)) visit(x, y);
            }
        }
    };

    static AT2FF_INLINE int rounded(float v) { return int(v + (v < 0 ? -0.5f : 0.5f)); }

    template <class T> static AT2FF_INLINE bool is_on_a_path(const Params& p, const ListJob& job, int row) {
        const float* entry = at<float>(job.inputs[0], 0, row);
        const Point point = {int(entry[0]), int(entry[1])};
        const float sign = entry[2] < 0 ? -1.f : 1.f, least = magnitude(entry[2]);
        const bool is_second_farther = magnitude(p.ratio) >= 1;
        const Likeness<T> first = {job.inputs[2], job.inputs[1], sign, least, true};
        const Likeness<T> second = {job.inputs[3], job.inputs[1], sign, least, is_second_farther};

        int moves = 0;
        bool is_in_line = false;
        first.each_around(point, int(p.reach), [&](int x, int y) AT2FF_LAMBDA {
            if (x == point.x && y == point.y) return;
            ++moves;
            const int u = point.x + rounded(p.ratio * float(x - point.x));
            const int v = point.y + rounded(p.ratio * float(y - point.y));
            for (int i = 0; i < 9 && !is_in_line; ++i) is_in_line = second.holds_at(u + i % 3 - 1, v + i / 3 - 1);
        });
        if (!is_in_line || !is_second_farther) return is_in_line;

        const int far_reach = int(magnitude(p.ratio) * p.reach) + 1;
        int likes = 0;
        second.each_around(point, far_reach, [&](int, int) AT2FF_LAMBDA { ++likes; });
        return float(9 * moves * likes) < p.most_chance * squared(float(2 * far_reach + 1));
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int) {
        const long long bytes = job.inputs[1].bytes;
        *at<u8>(job.out, 0, row) = bytes == 1   ? is_on_a_path<u8>(p, job, row)
                                   : bytes == 2 ? is_on_a_path<u16>(p, job, row)
                                                : is_on_a_path<float>(p, job, row);
    }
};

}  // namespace
