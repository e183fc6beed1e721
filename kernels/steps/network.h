// The classifier's input. Twin: backends/numpy/network.py.
// A tensor has a row for each square patch: its positions in reading order, each with all its channels.
#pragma once
#include "bytes.h"

namespace {

constexpr int kEstimates = 4, kChannels = 32;

// The six samples of each position of a row, in any proxy.
struct Folded {
    const u8 *upper, *lower, *u, *v;

    AT2FF_INLINE Folded(const Array& proxy, Point start) {
        const Point chroma = chroma_of(proxy, 0, start.x, start.y);
        upper = at<u8>(proxy, start.x, start.y), lower = upper + proxy.stride;
        u = at<u8>(proxy, chroma.x, chroma.y), v = u + proxy.width / 2;
    }
};

struct Features : Gathers {
    static constexpr int inputs = 9;  // patches, proxy, four estimates, two references as they are, known defects
    static constexpr int kPiece = AT2FF_ON_GPU_OR(1, 64), kRun = AT2FF_ON_GPU_OR(1, 16);  // positions
    struct Params {
        float side;
    };

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) {
        return (int(p.side * p.side) + kPiece - 1) / kPiece;
    }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 25 * kPiece; }

    // A piece's positions side by side, whichever rows of the patch they are from. Runs are copied whole, so
    // they read a little into the proxy's margin or its next row.
    struct Gathered {
        static constexpr int room = kPiece + kRun - 1, proxies = inputs - 2;
        u16 upper[proxies][room], lower[proxies][room];
        u8 u[1 + kEstimates][room], v[1 + kEstimates][room], defects[room];

        AT2FF_INLINE void load(const ListJob& job, Point start, int slot) {
            repeat<proxies>(proxies, [&](int k) AT2FF_LAMBDA {
                const Folded from(job.inputs[1 + k], start);
                copy<2 * kRun>(reinterpret_cast<u8*>(upper[k] + slot), from.upper);
                copy<2 * kRun>(reinterpret_cast<u8*>(lower[k] + slot), from.lower);
                if (k <= kEstimates) copy<kRun>(u[k] + slot, from.u), copy<kRun>(v[k] + slot, from.v);
            });
            copy<kRun>(defects + slot, at<u8>(job.inputs[8], start.x / 2, start.y / 2));
        }
        AT2FF_INLINE short operator()(int k, int position, int i) const {  // little-endian
            return i < 4 ? (i < 2 ? upper : lower)[k][position] >> i % 2 * 8 & 255 : (i == 4 ? u : v)[k][position];
        }
    };

    // After each estimate's offsets from the six samples, the channels that start here.
    enum {
        kChanges = kEstimates * kSamples,
        kSlopes = kChanges + 2,
        kLuma = kSlopes + 2,
        kChroma,
        kDefect = kChroma + 2
    };

    // One channel of a position, as a whole number.
    static AT2FF_INLINE short raw(const Gathered& g, int i, int channel) {
        const short a = g(0, i, 0), b = g(0, i, 1), c = g(0, i, 2), d = g(0, i, 3);
        const int j = channel % kSamples, other = 1 + kEstimates + j % 2;
        if (channel < kChanges) return g(1 + channel / kSamples, i, j) - g(0, i, j);
        if (channel < kSlopes) {
            short sum = 2;
            repeat<4>(4, [&](int n) AT2FF_LAMBDA { sum += distance(g(other, i, n), g(0, i, n)); });
            return sum >> 2;
        }
        if (channel < kLuma) return channel == kSlopes ? b + d - a - c : c + d - a - b;
        if (channel == kLuma) return a + b + c + d - 512;
        return channel < kDefect ? g(0, i, 4 + channel - kChroma) - 128 : g.defects[i] != 0;
    }

    // A feature is raw / (unit + flattening * |raw|): what matters in a large difference is only that it is large.
    static AT2FF_INLINE constexpr float unit(int c) {
        return c < kSlopes ? 12 : c < kLuma ? 24 : c == kLuma ? 256 : c < kDefect ? 32 : 0.5f;
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int row, int part) {
        const Point corner = point_of(job.inputs[0], row);
        const int side = int(p.side), first = part * kPiece, count = lesser(kPiece, side * side - first);
        Gathered gathered;
        for (int slot = 0, x = first % side, y = first / side; slot < kPiece;) {
            gathered.load(job, {corner.x + 2 * x, corner.y + 2 * lesser(y, side - 1)}, slot);
            const int run = slot < count ? lesser(kRun, side - x) : kRun;
            slot += run;
            if ((x += run) >= side) x = 0, ++y;
        }
        // Channels are worked out across the positions, and turned to lie by position two at a time.
        alignas(64) unsigned pairs[kChannels / 2][kPiece];
        alignas(64) union {
            unsigned pairs[kPiece * kChannels / 2];
            short raws[kPiece * kChannels];
        } interleaved;
        AT2FF_ACROSS
        for (int i = 0; i < kPiece; ++i)
            repeat<kChannels / 2>(0, [&](int n) AT2FF_LAMBDA {
                pairs[n][i] = u16(raw(gathered, i, 2 * n)) | unsigned(u16(raw(gathered, i, 2 * n + 1))) << 16;
            });
        AT2FF_ACROSS
        for (int i = 0; i < kPiece; ++i)
            repeat<kChannels / 2>(0,
                                  [&](int n) AT2FF_LAMBDA { interleaved.pairs[i * kChannels / 2 + n] = pairs[n][i]; });

        alignas(64) float units[kChannels], flattenings[kChannels];
        repeat<kChannels>(0, [&](int c) AT2FF_LAMBDA { units[c] = unit(c), flattenings[c] = c < kLuma ? 0.35f : 0; });
        float* out = at<float>(job.out, first * kChannels, row);
        for (int at = 0; at < count * kChannels; at += kChannels) {
            AT2FF_ACROSS
            for (int c = 0; c < kChannels; ++c) {
                const float whole = interleaved.raws[at + c];
                out[at + c] = whole / (units[c] + flattenings[c] * magnitude(whole));
            }
        }
    }
};

}  // namespace
