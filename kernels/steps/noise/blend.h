// Averaging over time. Twin: backends/numpy/noise/blend.py.
#pragma once
#include "motion.h"

namespace {

// Moves each block of an estimate towards a reference, as far as their difference looks like noise.
//
// It is a Kalman filter with two gains, for the block's mean and for its detail. A network judges how much of the
// difference is real change. A single sample that differs far more than the rest of its block moves less.
// It may work in place.
struct Blend : OnBlocks {
    static constexpr int inputs = 6;  // estimate, reference, motion field, taps, noise table, weights
    static constexpr float kLeastShare = 1.f / 48;
    struct Params {
        Geometry geometry;
    };

    struct Differences {
        alignas(32) float samples[kWide][kSide][kSide];
        PerLane sums, squares, speeds;
        PerLane maps[kMean];  // the reference's
    };
    struct Gains {
        // A sample whose difference lies d from the mean moves by (detail d + added) / (1 + doubt d d).
        PerLane mean, detail, added, doubt;
    };

    static AT2FF_INLINE int parts(const Params& p, const ListJob&) { return runs_in(p.geometry); }
    static AT2FF_INLINE int cycles(const Params& p, const ListJob&) { return 20 * int(p.geometry.width); }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int, int part) {
        const BlockRun run = run_of(p.geometry, part);
        const NoiseOfPlane noise_of(p.geometry, run.index, job.inputs[0], job.inputs[4], 1);
        each_group(run, {0, 0}, [&](const BlockGroup& group) AT2FF_LAMBDA {
            Differences differences;
            Gains gains;
            compare(job, run.plane, group, differences);
            GroupNoise noise = noise_of.look_up(group);
            judge(at<float>(job.inputs[5], 0, run.index > 0), noise_of.table, differences, noise, gains);
            apply(job, run.plane, group, differences, gains);
            repeat<kMaps>(0, [&](int map) AT2FF_LAMBDA { store_map(run.plane, job.out, map, group, noise.maps[map]); });
        });
    }

    static AT2FF_INLINE void compare(const ListJob& job, const PaddedPlane& plane, const BlockGroup& group,
                                     Differences& differences) {
        for (int lane = 0; lane < kWide; ++lane) {
            prefetch_block(plane, job.inputs[0], group.block(lane), 1);
            prefetch_block(plane, job.inputs[1], group.block(lane), 2);
            prefetch_block(plane, job.out, group.block(lane), 1);
            const MovedBlock moved(plane, job.inputs[1], job.inputs[2], job.inputs[3], group.corner(lane));
            const float* own = plane.samples(job.inputs[0], group.corner(lane));
            Floats sums = all(0.f), squares = all(0.f);
            each_column([&](int x) AT2FF_LAMBDA {
                Floats rows[8];
                moved.load(x, rows);
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    const Floats difference = rows[y] - floats_at(own + y * plane.pitch() + x);
                    sums += difference, squares += difference * difference;
                    store_floats(&differences.samples[lane][y][x], difference);
                });
            });
            differences.sums.of[lane] = sum_of_lanes(sums);
            differences.squares.of[lane] = sum_of_lanes(squares);
            differences.speeds.of[lane] = float(absolute(moved.motion.x) + absolute(moved.motion.y));
            repeat<kMean>(0, [&](int map) AT2FF_LAMBDA {
                differences.maps[map].of[lane] = *plane.map(job.inputs[1], map, block_around(moved.corner));
            });
        }
    }

    // Chooses the gains, and brings the maps in `noise` up to date.
    static AT2FF_INLINE void judge(const float* weights, const PlaneNoise& table, const Differences& differences,
                                   GroupNoise& noise, Gains& gains) {
        const Floats theirs[kMean] = {differences.maps[0].get(), differences.maps[1].get(), differences.maps[2].get()};
        Floats* const own = noise.maps;
        const Floats mean = differences.sums.get() * (1.f / 64);
        const Floats variance = greater(differences.squares.get() * (1.f / 64) - mean * mean, mean * mean * 1e-5f);
        const Floats detail_precision = noise.precision / (own[kDetailShare] + theirs[kDetailShare]);
        const Floats mean_precision = noise.precision * table.bands[0] / (own[kMeanShare] + theirs[kMeanShare]);
        const Floats excesses[2] = {64 * mean * mean * mean_precision, 2 * variance * detail_precision};

        Floats features[kNoiseFeatures + 6], outputs[3], gain[2];
        noise_features(table, noise, features);
        features[kNoiseFeatures] = excess_feature(excesses[kMeanShare]);
        features[kNoiseFeatures + 1] = excess_feature(excesses[kDetailShare]);
        features[kNoiseFeatures + 2] = rough_log2(theirs[kMeanShare]);
        features[kNoiseFeatures + 3] = rough_log2(theirs[kDetailShare]);
        features[kNoiseFeatures + 4] = theirs[kMismatch];
        features[kNoiseFeatures + 5] = rough_log2(differences.speeds.get() * (1.f / kSubpixels) + 0.125f);
        run_network(weights, features, outputs);

        repeat<2>(2, [&](int i) AT2FF_LAMBDA {
            gain[i] = own[i] / (own[i] + factor_of(outputs[i]) * (theirs[i] + 0.1f * own[i] * excesses[i]));
            own[i] = greater((1 - gain[i]) * (1 - gain[i]) * own[i] + gain[i] * gain[i] * theirs[i], all(kLeastShare));
        });
        const Floats mismatch = within(features[kNoiseFeatures + 1], -4.f, 4.f);
        own[kMismatch] = mismatch + gain[kDetailShare] * (theirs[kMismatch] - mismatch) * 0.75f;
        // A difference that has all but vanished is dropped, or it would decay into slow subnormal numbers.
        const auto unless_vanished = [&](Floats v)
                                         AT2FF_LAMBDA { return excesses[0] + excesses[1] > 1e-9f ? v : all(0.f); };
        gains.detail.set(unless_vanished(gain[kDetailShare]));
        gains.added.set(unless_vanished(gain[kMeanShare] * mean));
        gains.mean.set(mean);
        gains.doubt.set(0.02f * factor_of(outputs[2]) * detail_precision);
    }

    static AT2FF_INLINE void apply(const ListJob& job, const PaddedPlane& plane, const BlockGroup& group,
                                   const Differences& differences, const Gains& gains) {
        for (int lane = 0; lane < group.count; ++lane) {
            const float* from = plane.samples(job.inputs[0], group.corner(lane));
            float* to = plane.samples(job.out, group.corner(lane));
            const float mean = gains.mean.of[lane], detail = gains.detail.of[lane], added = gains.added.of[lane],
                        doubt = gains.doubt.of[lane];
            each_column([&](int x) AT2FF_LAMBDA {
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    const Floats d = floats_at(&differences.samples[lane][y][x]) - mean;
                    const Floats change = (detail * d + added) / (1 + doubt * d * d);
                    store_floats(to + y * plane.pitch() + x, floats_at(from + y * plane.pitch() + x) + change);
                });
            });
        }
    }
};

}  // namespace
