// Scattered pixels, collected until their windows can be computed side by side on full vectors.
#pragma once
#include "mask.h"
#include "tile.h"

namespace {

// The windows of up to kBlock pixels in one input: one short array for each place in the window.
// Rows move as whole 32-bit words, which vector code then takes apart.
template <class In, int Halo> struct Packed {
    using Stored = typename In::Stored;
    using Work = typename In::Work;
    static constexpr int side = 2 * Halo + 1, per_word = 4 / sizeof(Stored);
    static constexpr int words = (side + per_word - 1) / per_word;
    alignas(64) unsigned raw[In::used ? side * words : 1][kBlock] = {};
    alignas(64) Work samples[In::used ? side * side * kBlock : 1];

    // Whole words reach up to three samples past a window, so these pixels are well inside.
    AT2FF_INLINE void pack_inside(const Job& job, const Plane plane, const int* xs, int y, int n, int slot) {
        if constexpr (In::coarse) {
            for (int i = 0; i < n; ++i) pack_mirrored(job, plane, xs[i], y, slot + i);
        } else if constexpr (In::used) {
            const char* origin = plane.data + (y - Halo) * plane.stride;
            for (int i = 0; i < n; ++i) {
                const char* corner = origin + (xs[i] - Halo) * sizeof(Stored);
                AT2FF_UNROLL
                for (int w = 0; w < side * words; ++w)
                    memcpy(&raw[w][slot + i], corner + w / words * plane.stride + w % words * 4, 4);
            }
        }
    }

    void pack_mirrored(const Job& job, const Plane plane, int x, int y, int slot) {
        if constexpr (In::used) {
            const Image<In> image = {plane, job.width, job.height};
            for (int dy = 0; dy < side; ++dy) {
                Stored row[words * per_word] = {};
                for (int dx = 0; dx < side; ++dx) row[dx] = image.mirrored(x + dx - Halo, y + dy - Halo);
                for (int w = 0; w < words; ++w) memcpy(&raw[dy * words + w][slot], row + w * per_word, 4);
            }
        }
    }

    AT2FF_INLINE void unpack() {
        if constexpr (In::used && per_word == 1) {
            memcpy(samples, raw, sizeof samples);
        } else if constexpr (In::used) {
            for (int place = 0; place < side * side; ++place) {
                const unsigned* from = raw[place / side * words + place % side / per_word];
                const int shift = place % side % per_word * 8 * sizeof(Stored);  // little-endian
                AT2FF_VECTORISE
                for (int i = 0; i < kBlock; ++i) samples[place * kBlock + i] = Work(int(from[i] >> shift & Stored(-1)));
            }
        }
    }

    AT2FF_INLINE Window<Work, side * kBlock, kBlock> around(int slot) const {
        return {samples + (In::used ? side * side / 2 * kBlock + slot : 0)};
    }
};

struct NoBatch {
    explicit NoBatch(const Job&) {}
};

template <class Step> class Batch;
template <class Step, bool = Step::grows> struct GrownBatch { using Type = NoBatch; };
template <class Step> struct GrownBatch<Step, true> { using Type = Batch<typename Step::Grown>; };

template <class Step> class Batch {
    using Out = typename Step::Out;
    static constexpr int halo = Step::halo;

    const Job& job;
    const typename Step::Params params;
    int waiting = 0, xs[kBlock], ys[kBlock];
    Packed<typename Step::A, halo> a;
    Packed<typename Step::B, halo> b;
    Packed<typename Step::C, halo> c;
    typename GrownBatch<Step>::Type grown;

  public:
    explicit Batch(const Job& job) : job(job), params(params_of<Step>(job)), grown(job) {}

    // Takes the pixels of row y whose columns rise from *first to last[-1].
    AT2FF_APART void add(const int* first, const int* last, int y) {
        const bool edge_row = y < halo || y >= job.height - halo;
        while (first < last && (edge_row || *first < halo)) add_at_edge(*first++, y);
        while (first < last && last[-1] >= job.width - halo - 3) add_at_edge(*--last, y);
        while (first < last) {
            const int n = lesser(int(last - first), kBlock - waiting), slot = waiting;
            a.pack_inside(job, job.a, first, y, n, slot);
            b.pack_inside(job, job.b, first, y, n, slot);
            c.pack_inside(job, job.c, first, y, n, slot);
            for (int i = 0; i < n; ++i) xs[slot + i] = first[i], ys[slot + i] = y;
            first += n;
            if ((waiting += n) == kBlock) flush();
        }
    }

    // Takes a pixel that the step left undecided.
    void settle(int x, int y, bool grow) {
        if constexpr (Step::grows)
            if (grow) return grown.add(&x, &x + 1, y);
        if constexpr (Step::searches) search(x, y);
    }

    void finish() {
        if (waiting) flush();
        if constexpr (Step::grows) grown.finish();
    }

  private:
    AT2FF_APART void search(int x, int y) {
        row_of<Out>(job.out, y)[x] = narrow<Out>(search_at<Step>(job, params, x, y));
    }

    AT2FF_APART void add_at_edge(int x, int y) {
        if (at_clipped_edge<Step>(job, x, y)) return settle(x, y, false);
        a.pack_mirrored(job, job.a, x, y, waiting);
        b.pack_mirrored(job, job.b, x, y, waiting);
        c.pack_mirrored(job, job.c, x, y, waiting);
        xs[waiting] = x, ys[waiting] = y;
        if (++waiting == kBlock) flush();
    }

    AT2FF_APART void flush() {
        Block<Step> block;
        a.unpack(), b.unpack(), c.unpack();
        block.compute(params, a.around(0), b.around(0), c.around(0));
        const Plane out = job.out;
        const int n = waiting;
        for (int i = 0; i < n; ++i) row_of<Out>(out, ys[i])[xs[i]] = block.results[i];
        if constexpr (Step::searches)
            for (Mask m = mask_of(block.open) & ~Mask(0) >> (kBlock - n); m; m &= m - 1) {
                const int i = lowest_bit(m);
                settle(xs[i], ys[i], Step::grows && block.grow[i]);
            }
        waiting = 0;
    }
};

}  // namespace
