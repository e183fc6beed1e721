// Taking out the noise that is left within one picture. Twin: backends/numpy/noise/smooth.py.
#pragma once
#include "blocks.h"
#include "spectra.h"

namespace {

// Both steps take an estimate, the full-size estimate whose maps hold for it, a noise table and weights.
struct Smoothing : OnBlocks {
    static constexpr int inputs = 4;
    struct Params {
        Geometry geometry;  // at full size
        float scale;        // by which the estimate is smaller
        float offset_x, offset_y;
    };

    static AT2FF_INLINE Geometry own(const Params& p) { return p.geometry.shrunk(int(p.scale)); }
    static AT2FF_INLINE int parts(const Params& p, const ListJob&) { return runs_in(own(p)); }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 20 * int(own(p).width); }

    // The precision of the noise that is left in the middle band, once it is averaged over time and over `scale`.
    static AT2FF_INLINE Floats precision_left(const GroupNoise& noise, float scale) {
        return scale * scale * noise.precision / noise.maps[scale > 2 ? kMeanShare : kDetailShare];
    }
    // A band's precision as a multiple of that. A smaller estimate's bands lie lower in the full-size spectrum.
    static AT2FF_INLINE float of_band(const PlaneNoise& table, int band, float scale) {
        const int at_half_size = band < 4 ? band : band < 6 ? band - 3 : kMiddleBand;
        return table.bands[scale == 1 ? band : scale == 2 ? at_half_size : 0];
    }
};

// Shrinks each band of each block's DCT, as a Wiener filter does, by gains that a network chooses.
// It may work in place. Where its grid is offset, it leaves the outer half of the margin unwritten.
struct ShrinkBands : Smoothing {
    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int part) {
        const BlockRun run = run_of(own(p), part);
        const NoiseOfPlane noise_of(p.geometry, run.index, job.inputs[1], job.inputs[2], int(p.scale));
        each_group(run, {int(p.offset_x), int(p.offset_y)},
                   [&](const BlockGroup& group) AT2FF_LAMBDA { shrink(p, job, run, group, noise_of); });
    }

    static AT2FF_INLINE void shrink(const Params& p, const ListJob& job, const BlockRun& run, const BlockGroup& group,
                                    const NoiseOfPlane& noise_of) {
        const PaddedPlane plane = run.plane;
        Spectra spectra;
        for (int lane = 0; lane < kWide; ++lane) {
            prefetch_block(plane, job.inputs[0], group.block(lane), 2);
            prefetch_block(plane, job.out, group.block(lane), 2);
            each_column([&](int x) AT2FF_LAMBDA {
                Floats rows[8];
                load_rows(plane.samples(job.inputs[0], group.corner(lane)) + x, plane.pitch(), rows);
                spectra.put(lane, x, rows);
            });
        }
        const GroupNoise noise = noise_of.look_up(group);
        Floats energies[kBands], excesses[kBands], features[kNoiseFeatures + kBands - 1], gains[kBands];
        noise_features(noise_of.table, noise, features);
        spectra.measure(energies);
        const Floats precision = precision_left(noise, p.scale);
        repeat<kBands - 1>(0, [&](int i) AT2FF_LAMBDA {
            excesses[i + 1] = energies[i + 1] * precision * of_band(noise_of.table, i + 1, p.scale);
            features[kNoiseFeatures + i] = excess_feature(excesses[i + 1]);
        });
        const float* window = run_network(at<float>(job.inputs[3], 0, run.index > 0), features, gains);

        // A block's mean stays, so the network's first output says instead how far any sample may move.
        PerLane limits;
        limits.set(rough_exp2(within(gains[0], -4.f, 4.f) + 1 -
                              0.5f * rough_log2(precision * of_band(noise_of.table, kMiddleBand, p.scale))));
        gains[0] = all(0.f);
        repeat<kBands - 1>(
            0, [&](int i) AT2FF_LAMBDA { gains[i + 1] = 1 / (1 + 0.25f * factor_of(gains[i + 1]) * excesses[i + 1]); });
        spectra.weigh(gains);

        for (int lane = 0; lane < group.count; ++lane) {
            const float* from = plane.samples(job.inputs[0], group.corner(lane));
            float* to = plane.samples(job.out, group.corner(lane));
            each_column([&](int x) AT2FF_LAMBDA {
                Floats rows[8];
                spectra.get(lane, x, rows);
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    const Floats removed =
                        within(rows[y], -limits.of[lane], limits.of[lane]) * floats_at(window + kSide * y + x);
                    store_floats(to + y * plane.pitch() + x, floats_at(from + y * plane.pitch() + x) - removed);
                });
            });
        }
    }
};

// Moves each sample towards its pairs of opposite neighbours. A network weighs the four directions for each block, and
// favours those in which the picture bends least. The margin is not written.
struct SmoothAlongEdges : Smoothing {
    static constexpr int kDirections = 4;

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int part) {
        BlockRun run = run_of(own(p), part);
        if (run.row == 0 || run.row == run.plane.rows - 1) return;
        run.first = greater(run.first, 1), run.last = lesser(run.last, run.plane.columns - 1);
        const NoiseOfPlane noise_of(p.geometry, run.index, job.inputs[1], job.inputs[2], int(p.scale));
        each_group(run, {0, 0}, [&](const BlockGroup& group) AT2FF_LAMBDA { smooth(p, job, run, group, noise_of); });
    }

    static AT2FF_INLINE void smooth(const Params& p, const ListJob& job, const BlockRun& run, const BlockGroup& group,
                                    const NoiseOfPlane& noise_of) {
        const PaddedPlane plane = run.plane;
        const int pitch = plane.pitch();
        alignas(32) float bends[kWide][kSide][kDirections][kSide];  // second differences
        PerLane energies[kDirections];
        for (int lane = 0; lane < kWide; ++lane) {
            prefetch_block(plane, job.inputs[0], group.block(lane), 2);
            prefetch_block(plane, job.out, group.block(lane), 1);
            Floats sums[kDirections] = {};
            each_column([&](int x) AT2FF_LAMBDA {
                const float* from = plane.samples(job.inputs[0], group.corner(lane)) + x - pitch;
                Floats near[3][3];  // the rows above, at and below a sample
                repeat<kSide + 2>(0, [&](int row) AT2FF_LAMBDA {
                    repeat<3>(3, [&](int i) AT2FF_LAMBDA {
                        if (row > 1) near[0][i] = near[1][i];
                        if (row > 0) near[1][i] = near[2][i];
                        near[2][i] = floats_at(from + row * pitch + i - 1);
                    });
                    if (row < 2) return;
                    const Floats pairs[kDirections] = {near[1][0] + near[1][2], near[0][1] + near[2][1],
                                                       near[0][0] + near[2][2], near[0][2] + near[2][0]};
                    repeat<kDirections>(0, [&](int i) AT2FF_LAMBDA {
                        const Floats bend = pairs[i] - 2 * near[1][1];
                        sums[i] += bend * bend;
                        store_floats(&bends[lane][row - 2][i][x], bend);
                    });
                });
            });
            repeat<kDirections>(0, [&](int i) AT2FF_LAMBDA { energies[i].of[lane] = sum_of_lanes(sums[i]); });
        }

        const GroupNoise noise = noise_of.look_up(group);
        Floats features[kNoiseFeatures + kDirections], outputs[kDirections + 1];
        noise_features(noise_of.table, noise, features);
        const Floats precision = precision_left(noise, p.scale);
        repeat<kDirections>(0, [&](int i) AT2FF_LAMBDA {
            features[kNoiseFeatures + i] = excess_feature(energies[i].get() * precision * (1.f / 16));
        });
        run_network(at<float>(job.inputs[3], 0, run.index > 0), features, outputs);
        PerLane weights[kDirections], limits;
        repeat<kDirections>(
            0, [&](int i) AT2FF_LAMBDA { weights[i].set((0.4f / (1 + 2 * factor_of(outputs[i])) - 0.05f)); });
        limits.set(rough_exp2(within(outputs[kDirections], -6.f, 4.f) - 0.5f * rough_log2(precision)));

        for (int lane = 0; lane < group.count; ++lane) {
            const float* from = plane.samples(job.inputs[0], group.corner(lane));
            float* to = plane.samples(job.out, group.corner(lane));
            const float limit = limits.of[lane];
            float own_weights[kDirections];
            repeat<kDirections>(0, [&](int i) AT2FF_LAMBDA { own_weights[i] = weights[i].of[lane]; });
            Floats sums = all(0.f);
            each_column([&](int x) AT2FF_LAMBDA {
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    Floats sample = floats_at(from + y * pitch + x);
                    repeat<kDirections>(0, [&](int i) AT2FF_LAMBDA {
                        sample += own_weights[i] * within(floats_at(&bends[lane][y][i][x]), -limit, limit);
                    });
                    store_floats(to + y * pitch + x, sample);
                    sums += sample;
                });
            });
            *plane.map(job.out, kMean, group.block(lane)) = sum_of_lanes(sums) / (kSide * kSide);
        }
    }
};

}  // namespace
