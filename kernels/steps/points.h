// Following a measurement's points from frame to frame. Twin: backends/numpy/points.py.
#pragma once
#include "list_step.h"

namespace {

template <int Bytes> AT2FF_INLINE bool are_equal(const void* one, const void* other) {
    u8 differences = 0;
    AT2FF_ACROSS
    for (int i = 0; i < Bytes; ++i) differences |= static_cast<const u8*>(one)[i] ^ static_cast<const u8*>(other)[i];
    return differences == 0;
}

// Lists the starkest repaired samples that one of two other frames lacks. It is one piece of work, for the host.
struct Transients : Gathers {
    static constexpr int inputs = 4;  // a plane before its repair and after; the planes of two other frames
    static constexpr int kRun = 32;   // samples that are compared at once. Most runs have no repair
    struct Params {
        float least;
    };

    static AT2FF_INLINE int entries(const ListJob&) { return 1; }
    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob& job) {
        return job.inputs[0].height * (job.inputs[0].width / 4);
    }

    // Under 1e30 in size, and so no NaN either. It goes by the bits, as the compiler assumes finite floats.
    template <class T> static AT2FF_INLINE bool is_ordinary(T sample) {
        Bits bits;
        bits.real = float(sample);
        return !kIsFloat<T> || (bits.whole & 0x7fffffffu) < 0x7149f2cau;
    }

    // Keeps the list in order of falling size. Of equal points, the one that came first stays ahead.
    static AT2FF_INLINE void insert(const Array& list, int x, int y, float height) {
        int row = list.height - 1;
        for (; row > 0 && magnitude(*at<float>(list, 2, row - 1)) < magnitude(height); --row)
            for (int i = 0; i < 3; ++i) *at<float>(list, i, row) = *at<float>(list, i, row - 1);
        float* entry = at<float>(list, 0, row);
        entry[0] = float(x), entry[1] = float(y), entry[2] = height;
    }

    template <class T> static AT2FF_INLINE void consider(const Params& p, const ListJob& job, int x, int y) {
        const T own = *at<T>(job.inputs[0], x, y), ground = *at<T>(job.inputs[1], x, y);
        if (!is_ordinary(own) || !is_ordinary(ground)) return;
        const float height = float(own) - float(ground), weakest = *at<float>(job.out, 2, job.out.height - 1);
        if (magnitude(height) <= greater(p.least, magnitude(weakest))) return;
        bool is_transient = false;
        for (int k = 2; k < inputs; ++k) {
            const T other = *at<T>(job.inputs[k], x, y);
            is_transient |= is_ordinary(other) && (float(other) - float(ground)) / height < 0.5f;
        }
        if (is_transient) insert(job.out, x, y, height);
    }

    template <class T> static AT2FF_INLINE void list_points(const Params& p, const ListJob& job) {
        const int width = job.inputs[0].width;
        for (int y = 0; y < job.inputs[0].height; ++y) {
            const T *before = at<T>(job.inputs[0], 0, y), *after = at<T>(job.inputs[1], 0, y);
            for (int left = 0; left < width; left += kRun) {
                if (left + kRun <= width && are_equal<kRun * sizeof(T)>(before + left, after + left)) continue;
                for (int x = left; x < lesser(left + kRun, width); ++x)
                    if (before[x] != after[x]) consider<T>(p, job, x, y);
            }
        }
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int) {
        for (int i = 0; i < 3 * job.out.height; ++i) *at<float>(job.out, i % 3, i / 3) = 0;
        if (job.inputs[0].bytes == 1) list_points<u8>(p, job);
        else if (job.inputs[0].bytes == 2) list_points<u16>(p, job);
        else list_points<float>(p, job);
    }
};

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
