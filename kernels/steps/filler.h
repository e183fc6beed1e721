// The filler, from the surroundings of known defects to their corrections. Twin: backends/numpy/restore.py.
#pragma once
#include "bytes.h"

namespace {

// A vector's words are of different defects. Each is mirrored so that it lies at the upper left of its position.
struct FillDefects : Gathers {
    static constexpr int inputs = 3;  // patches with their bits and their defects' pixels, weights, proxy
    static constexpr int kSide = 5, kSites = AT2FF_ON_GPU_OR(32, kVectors* kWide), kBunches = kSites / kVectors / kWide;
    static constexpr int kLuma = 14 * 4, kChroma = 7 * 2, kSeen = kLuma + 2 * kChroma;  // words
    struct Params {
        float least, bright, dark;
    };

    using Embed = Layer<0, kSeen, 32>;
    using Head = Layer<Embed::end, 32, 16>;
    using Out = Layer<Head::end, 16, 3 * kSide * kSide>;
    template <int Fours> using Across = Tensor<Fours, kSites, kWide>;

    struct Shared {
        int seen[kSeen][kSites], grounds[3][kSites], given[kSeen][kSites], embed[32][kSites], head[16][kSites];
    };

    static AT2FF_INLINE int entries(const ListJob& job) { return (job.out.height + kSites - 1) / kSites; }
    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 2500 * kSites; }

    static AT2FF_INLINE int reversed(unsigned v) {
        return int(v << 24 | (v & 0xff00) << 8 | (v >> 8 & 0xff00) | v >> 24);
    }

    // Rows are padded with zeros to whole words. The ground is the mean of a ring at these three coordinates.
    template <int Side>
    static AT2FF_INLINE int gather(const Array& proxy, Point corner, int pixel, int low, int high, int* to) {
        constexpr int across = (Side + 3) / 4;
        const int right = 1 - pixel % 2 * 2;
        const long long down = pixel & 2 ? -proxy.stride : proxy.stride;
        const u8* first = at<u8>(proxy, corner.x + pixel % 2 * (Side - 1), corner.y + pixel / 2 * (Side - 1));
        for (int y = 0; y < Side; ++y)
            repeat<across>(0, [&](int n) AT2FF_LAMBDA {
                int word = 0;
                copy<4>(reinterpret_cast<u8*>(&word), first + y * down + 4 * n * right - pixel % 2 * 3);
                word ^= (word ^ reversed(word)) & -(pixel % 2);
                to[(y * across + n) * kSites] = n + 1 < across ? word : word & ((1 << Side % 4 * 8) - 1);
            });
        const int places[] = {low, (low + high) / 2, high};
        int sum = 4;
        repeat<8>(8, [&](int i) AT2FF_LAMBDA {
            sum += first[places[neighbour_dx(i) + 1] * right + places[neighbour_dy(i) + 1] * down];
        });
        return sum / 8;
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int entry, int, Shared& s) {
        const int first = entry * kSites, count = lesser(kSites, job.out.height - first);
        const int* weights = at<int>(job.inputs[1], 0, 0);
        together(3 * kSites, [&](int i) AT2FF_LAMBDA {
            const int site = i % kSites, plane = i / kSites;
            const Array proxy = job.inputs[2];
            const int row = first + lesser(site, count - 1), pixel = *at<int>(job.inputs[0], 3, row);
            const Point patch = point_of(job.inputs[0], row), corner = {patch.x - 2, patch.y - 2};
            s.grounds[plane][site] = plane ? gather<7>(proxy, chroma_of(proxy, plane - 1, corner.x, corner.y), pixel, 0,
                                                       6, &s.seen[kLuma + (plane - 1) * kChroma][site])
                                           : gather<14>(proxy, corner, pixel, 2, 11, &s.seen[0][site]);
        });
        together(kSeen * kSites / kWide, [&](int i) AT2FF_LAMBDA {
            const int word = i * kWide / kSites, site = i * kWide % kSites;
            const Words ground = words_at(&s.grounds[(word >= kLuma) + (word >= kLuma + kChroma)][site]);
            const Words bases = ((ground ^ 128) - 128) * 0x1000000 | ground * 0x10101;
            store_words(&s.given[word][site], companded(words_at(&s.seen[word][site]), bases));
        });
        together(32 * kBunches, [&](int i) AT2FF_LAMBDA {
            const int site = i % kBunches, four = i / kBunches;
            Across<32>{s.embed[0] + site}.put(four, Embed::totals(weights, four, Across<kSeen>{s.given[0] + site}));
        });
        together(16 * kBunches, [&](int i) AT2FF_LAMBDA {
            const int site = i % kBunches, four = i / kBunches;
            Across<16>{s.head[0] + site}.put(four, Head::totals(weights, four, Across<32>{s.embed[0] + site}));
        });
        together(kSide * kSide * kBunches, [&](int i) AT2FF_LAMBDA {
            const int position = i / kBunches, x = position % kSide, y = position / kSide;
            Totals said[3];
            repeat<AT2FF_ON_GPU_OR(3, 0)>(3, [&](int n) AT2FF_LAMBDA {
                said[n] = Out::totals(weights, 3 * position + n, Across<16>{s.head[0] + i % kBunches});
            });
            for (int n = 0, site = i % kBunches; n < kVectors; ++n, site += kWide) {
                Floats changes[kSamples];
                repeat<kSamples>(0, [&](int k) AT2FF_LAMBDA {
                    const int place = k < 4 ? (2 + 2 * y + k / 2) * 16 + 2 + 2 * x + k % 2
                                            : 4 * (kLuma + (k - 4) * kChroma) + (1 + y) * 8 + 1 + x;
                    const Words own = byte_of(words_at(&s.seen[place / 4][site]), place % 4);
                    const Words* two = said[k / 2].of[n] + k % 2 * 2;
                    const Floats offset = floats(words_at(&s.grounds[k < 4 ? 0 : k - 3][site]) - own);
                    changes[k] =
                        (1 - 1 / (1 + membership_of(two[0] >> 1))) * (offset + floats(two[1]) * (4 * kLastStep));
                });
                const Corrections c(p, changes);
                const Words words[] = {c.pair(0), c.pair(1), c.of[4], c.of[5]};
                for (int k = 0; k < lesser(kWide, count - site); ++k) {
                    const int row = first + site + k, pixel = *at<int>(job.inputs[0], 3, row);
                    const int u = x + pixel % 2 * (kSide - 1 - 2 * x), v = y + pixel / 2 * (kSide - 1 - 2 * y);
                    const int mask = -(*at<int>(job.inputs[0], 2, row) >> (v * kSide + u) & 1), turn = pixel % 2 * 16;
                    repeat<2>(2, [&](int j) AT2FF_LAMBDA {
                        const unsigned pair = lane_of(words[j], k) & mask;
                        *at<int>(job.out, (2 * v + (j ^ pixel / 2)) * kSide + u, row) = pair << turn | pair >> turn;
                        *at<short>(job.out, ((4 + j) * kSide + v) * kSide + u, row) =
                            short(lane_of(words[2 + j], k) & mask);
                    });
                }
            }
        });
    }
};

}  // namespace
