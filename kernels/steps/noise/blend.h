// Averaging over time. Twin: backends/numpy/noise/blend.py.
#pragma once
#include "motion.h"

namespace {

// Moves each block of an estimate towards a reference, as far as their difference looks like noise.
//
// It is a Kalman filter with two gains: for the block's shading, which is its mean and its slopes, and for its detail.
// With the mean alone, a glow that comes and goes would be left as a mosaic of flat squares.
// A network judges how much of the
// difference is real change. A single sample that differs far more than the rest of its block moves less.
// It may work in place.
struct Blend : OnBlocks {
    static constexpr int inputs = 6;  // estimate, reference, motion field, taps, noise table, weights
    static constexpr float kLeastShare = 1.f / 48;
    static constexpr float kMiddle = 3.5f, kRampEnergy = 336;  // the sum of (x - kMiddle)^2 over a block
    struct Params {
        Geometry geometry;
    };

    struct Differences {
        alignas(32) float samples[kWide][kSide][kSide];
        PerLane sums, squares, speeds;
        PerLane sums_across, sums_down;  // with each sample weighed by how far it lies from the block's middle
        PerLane maps[kMean];             // the reference's
    };
    struct Gains {
        // A sample whose difference is the shading s and a rest d moves by (shading s + detail d) / (1 + doubt d d).
        PerLane shading, detail, doubt;
        PerLane mean, slope_across, slope_down;  // of the difference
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

    // How far each of a vector's columns lies from the block's middle.
    static AT2FF_INLINE Floats ramp_at(int x) {
        return float(x) + from_lanes([](int lane) AT2FF_LAMBDA { return lane - kMiddle; });
    }

    static AT2FF_INLINE void compare(const ListJob& job, const PaddedPlane& plane, const BlockGroup& group,
                                     Differences& differences) {
        for (int lane = 0; lane < kWide; ++lane) {
            prefetch_block(plane, job.inputs[0], group.block(lane), 1);
            prefetch_block(plane, job.inputs[1], group.block(lane), 2);
            prefetch_block(plane, job.out, group.block(lane), 1);
            const MovedBlock moved(plane, job.inputs[1], job.inputs[2], job.inputs[3], group.corner(lane));
            const float* own = plane.samples(job.inputs[0], group.corner(lane));
            Floats sums = all(0.f), squares = sums, sums_across = sums, sums_down = sums;
            each_column([&](int x) AT2FF_LAMBDA {
                Floats rows[8], column_sums = all(0.f);
                moved.load(x, rows);
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    const Floats difference = rows[y] - floats_at(own + y * plane.pitch() + x);
                    column_sums += difference, squares += difference * difference;
                    sums_down += (y - kMiddle) * difference;
                    store_floats(&differences.samples[lane][y][x], difference);
                });
                sums += column_sums, sums_across += ramp_at(x) * column_sums;
            });
            differences.sums.of[lane] = sum_of_lanes(sums);
            differences.squares.of[lane] = sum_of_lanes(squares);
            differences.sums_across.of[lane] = sum_of_lanes(sums_across);
            differences.sums_down.of[lane] = sum_of_lanes(sums_down);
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
        const Floats across = differences.sums_across.get() * (1 / kRampEnergy),
                     down = differences.sums_down.get() * (1 / kRampEnergy);
        const Floats shading_energy = 64 * mean * mean + kRampEnergy * (across * across + down * down);
        const Floats excesses[2] = {0.5f * shading_energy * mean_precision, 2 * variance * detail_precision};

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
        gains.shading.set(unless_vanished(gain[kMeanShare]));
        gains.mean.set(mean), gains.slope_across.set(across), gains.slope_down.set(down);
        gains.doubt.set(0.02f * factor_of(outputs[2]) * detail_precision);
    }

    static AT2FF_INLINE void apply(const ListJob& job, const PaddedPlane& plane, const BlockGroup& group,
                                   const Differences& differences, const Gains& gains) {
        for (int lane = 0; lane < group.count; ++lane) {
            const float* from = plane.samples(job.inputs[0], group.corner(lane));
            float* to = plane.samples(job.out, group.corner(lane));
            const float shading = gains.shading.of[lane], detail = gains.detail.of[lane], doubt = gains.doubt.of[lane];
            const float down = gains.slope_down.of[lane];
            each_column([&](int x) AT2FF_LAMBDA {
                const Floats in_the_middle = gains.mean.of[lane] + gains.slope_across.of[lane] * ramp_at(x);
                repeat<8>(8, [&](int y) AT2FF_LAMBDA {
                    const Floats s = in_the_middle + all(y - kMiddle) * down;
                    const Floats d = floats_at(&differences.samples[lane][y][x]) - s;
                    const Floats change = (shading * s + detail * d) / (1 + doubt * d * d);
                    store_floats(to + y * plane.pitch() + x, floats_at(from + y * plane.pitch() + x) + change);
                });
            });
        }
    }
};

}  // namespace
