// Measuring the noise. Twin: backends/numpy/noise/meter.py.
#pragma once
#include "motion.h"
#include "spectra.h"

namespace {

// What is measured of a sampled block. Energies are logarithms to base 2 of mean squares.
enum Figure {
    kInTime = 0,                // the energy of each band of the difference from the neighbouring picture
    kInSpace = kInTime + 8,     // that of each band of the block itself, from band 1 on
    kTimeTotal = kInSpace + 7,  // the mean of the difference's bands, from band 1 on
    kSpaceTotal,                // the mean of the block's own
    kTimeOverSpace,
    kFigures,
    kBrightness = kFigures,
    kKind,  // one of BlockKind
    kRowsOfAPlane,
};
enum BlockKind { kFlat, kAlone, kCompared };

// Measures a grid of blocks in each plane. The output has a column for each block, and kRowsOfAPlane for each plane.
struct SampleNoise : Gathers {
    static constexpr int inputs = 4;  // input, a neighbouring input, motion field, taps
    struct Params {
        Geometry geometry;
        float step, has_neighbour, across;
    };

    static AT2FF_INLINE int entries(const ListJob& job) { return job.out.height / kRowsOfAPlane; }
    static AT2FF_INLINE int parts(const Params&, const ListJob& job) { return job.out.width / kWide; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 3000; }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int index, int part) {
        const PaddedPlane plane = p.geometry.plane(index);
        const Brightness brightness_of(p.geometry, index, job.inputs[0]);
        const int across = int(p.across), down = job.out.width / across;
        const auto corner_of = [&](int lane) AT2FF_LAMBDA {
            const int block = kWide * part + lane;
            const auto spread = [](int n, int count, int length) AT2FF_LAMBDA {
                return kSide + (2 * n + 1) * greater(length - kSide, 0) / (2 * count);
            };
            return Point{spread(block % across, across, plane.width), spread(block / across, down, plane.height)};
        };
        const auto put = [&](int figure, Floats value) AT2FF_LAMBDA {
            store_floats(at<float>(job.out, kWide * part, kRowsOfAPlane * index + figure), value);
        };

        Spectra spectra;
        Floats energies[2][kBands];
        alignas(32) float brightness[kWide];
        repeat<2>(2, [&](int is_difference) AT2FF_LAMBDA {
            for (int lane = 0; lane < kWide; ++lane) {
                const Point corner = corner_of(lane);
                const MovedBlock moved(plane, job.inputs[1], job.inputs[2], job.inputs[3], corner);
                const Floats first = all(*plane.samples(job.inputs[0], corner));
                brightness[lane] = brightness_of.at(block_around(corner));
                each_column([&](int x) AT2FF_LAMBDA {
                    Floats rows[8], previous[8];
                    load_rows(plane.samples(job.inputs[0], corner) + x, plane.pitch(), rows);
                    if (is_difference) moved.load(x, previous);
                    repeat<8>(8,
                              [&](int y) AT2FF_LAMBDA { rows[y] = rows[y] - (is_difference ? previous[y] : first); });
                    spectra.put(lane, x, rows);
                });
            }
            spectra.measure(energies[is_difference]);
        });

        const float floor = squared(p.step) / 48;
        const auto logarithm = [&](Floats energy) AT2FF_LAMBDA { return rough_log2(energy + floor); };
        Floats in_space = all(0.f), in_time = all(0.f);
        put(kInTime, logarithm(0.5f * energies[1][0]));
        repeat<kBands - 1>(0, [&](int i) AT2FF_LAMBDA {
            const Floats own = energies[0][i + 1], difference = 0.5f * energies[1][i + 1];
            put(kInSpace + i, logarithm(own)), put(kInTime + 1 + i, logarithm(difference));
            in_space += own * (coefficients_in(i + 1) / 63), in_time += difference * (coefficients_in(i + 1) / 63);
        });
        put(kTimeTotal, logarithm(in_time)), put(kSpaceTotal, logarithm(in_space));
        put(kTimeOverSpace, logarithm(in_time) - logarithm(in_space));
        put(kBrightness, floats_at(brightness));
        put(kKind, in_space > 0.01f * floor ? all(float(p.has_neighbour ? kCompared : kAlone)) : all(float(kFlat)));
    }
};

// The samples of a few pictures to a noise table.
//
// Quantiles of the samples say most of it: in the calmest blocks there is only noise. But a codec copies noise from
// one picture to the next, and texture and motion add to it. So a small network reads the variances off the quantiles.
struct NoiseMeter : Gathers {
    static constexpr int kPictures = 6, inputs = kPictures + 1;  // samples, of this picture first; weights
    static constexpr int kKnots = 8;  // brightnesses, between which the table is interpolated
    static constexpr int kTotals = kFigures - kTimeTotal, kHistograms = kFigures + kKnots * kTotals;
    static constexpr int kBins = 96, kBinsInAnOctave = 4, kMiddleBin = 56, kQuantiles = 4;
    static constexpr int kFacts = 4, kInputs = (kFigures + kTotals) * kQuantiles + kFacts, kNeurons = 32, kOutputs = 16;
    static constexpr int kTotalOutput = kBands + kHints;
    static constexpr float kBorrowed = 12;  // blocks' worth of the whole picture's histogram, that each knot's gets
    struct Params {
        float pictures, level, step;
        float strength;  // the table tells of noise that is so many times larger than it is
    };
    struct Shared {
        float histograms[kHistograms][kBins], totals[kHistograms], quantiles[kHistograms][kQuantiles];
        float means[kPictures], darkest, knots_per_unit;
        float outputs[kOutputs][kKnots];
    };

    static AT2FF_INLINE int entries(const ListJob& job) { return job.out.height; }
    static AT2FF_INLINE int parts(const Params&, const ListJob&) { return 1; }
    static AT2FF_INLINE int cycles(const Params&, const ListJob&) { return 300000; }

    static AT2FF_INLINE const float* figure(const ListJob& job, int picture, int plane, int which) {
        return at<float>(job.inputs[picture], 0, kRowsOfAPlane * plane + which);
    }

    // A picture whose blocks are much calmer or busier than this one's has another scene or another gain.
    static AT2FF_INLINE float weight_of(int picture, const Shared& shared) {
        const float distance = squared(2.5f * (shared.means[picture] - shared.means[0]));
        return 1 / (1 + distance * distance);
    }

    static AT2FF_INLINE void run(const Params& p, const ListJob& job, int plane, int, Shared& shared) {
        const int pictures = int(p.pictures), blocks = job.inputs[0].width;
        together(pictures + 1, [&](int i) AT2FF_LAMBDA {
            if (i == pictures) return find_range(p, job, plane, shared);
            const float* totals = figure(job, i, plane, kSpaceTotal);
            Floats sums = all(0.f);
            for (int block = 0; block < blocks; block += kWide) sums += floats_at(totals + block);
            shared.means[i] = sum_of_lanes(sums) / blocks;
        });
        together(kFigures, [&](int which) AT2FF_LAMBDA { count(job, pictures, plane, which, shared); });
        together(kHistograms, [&](int i) AT2FF_LAMBDA { find_quantiles(i, shared); });
        together(kKnots / kWide, [&](int i) AT2FF_LAMBDA { judge(p, job, plane, kWide * i, shared); });
        PlaneNoise& table = *at<PlaneNoise>(job.out, 0, plane);
        together(kBrightnesses, [&](int step) AT2FF_LAMBDA {
            const float place = step * ((kKnots - 1.f) / (kBrightnesses - 1));
            const int knot = lesser(int(place), kKnots - 2);
            const float* variances = shared.outputs[kMiddleBand];
            table.precisions[step] =
                exact_exp2(-variances[knot] - (place - knot) * (variances[knot + 1] - variances[knot])) /
                squared(p.strength);
        });
        together(1, [&](int) AT2FF_LAMBDA { summarise(shared, table); });
    }

    static AT2FF_INLINE float exact_exp2(float v) { return v < 0 ? halved<true>(-v) : 1 / halved<true>(v); }

    // The knots span the luma's brightness, without the few blocks that lie far outside it.
    static AT2FF_INLINE void find_range(const Params& p, const ListJob& job, int plane, Shared& shared) {
        const float* brightness = figure(job, 0, plane, kBrightness);
        const int blocks = job.inputs[0].width;
        float low = brightness[0], high = low, sum = 0, deviations = 0;
        for (int i = 0; i < blocks; ++i)
            low = lesser(low, brightness[i]), high = greater(high, brightness[i]), sum += brightness[i] - brightness[0];
        const float mean = brightness[0] + sum / blocks;
        for (int i = 0; i < blocks; ++i) deviations += magnitude(brightness[i] - mean);
        const float reach = 4 * deviations / blocks;
        shared.darkest = greater(low, mean - reach);
        shared.knots_per_unit = (kKnots - 1) / greater(lesser(high, mean + reach) - shared.darkest, 16 * p.level);
    }

    static AT2FF_INLINE int histogram_of(int knot, int total) { return kFigures + kTotals * knot + total; }

    // Fills a figure's histogram; and for a total, each knot's too.
    static AT2FF_INLINE void count(const ListJob& job, int pictures, int plane, int which, Shared& shared) {
        const bool is_total = which >= kTimeTotal,
                   is_spatial = (which >= kInSpace && which < kTimeTotal) || which == kSpaceTotal;
        const float origin = which == kTimeOverSpace ? 0 : shared.means[0],
                    least_kind = is_spatial ? kAlone : kCompared;
        float* whole = shared.histograms[which];
        for (int bin = 0; bin < kBins; ++bin) whole[bin] = 0;
        for (int knot = 0; knot < kKnots * is_total; ++knot)
            for (float& bin : shared.histograms[histogram_of(knot, which - kTimeTotal)]) bin = 0;
        for (int picture = 0; picture < pictures; ++picture) {
            const float *values = figure(job, picture, plane, which), *kinds = figure(job, picture, plane, kKind);
            const float *brightness = figure(job, picture, plane, kBrightness), weight = weight_of(picture, shared);
            for (int first = 0; first < job.inputs[0].width; first += kWide) {
                alignas(32) int bins[kWide], knots[kWide];
                alignas(32) float weights[kWide];
                const Floats place = (floats_at(brightness + first) - shared.darkest) * shared.knots_per_unit + 0.5f;
                store_words(bins, truncated(within(
                                      (floats_at(values + first) - origin) * float(kBinsInAnOctave) + float(kMiddleBin),
                                      0.f, kBins - 1.f)));
                store_words(knots, truncated(within(place, 0.f, kKnots - 1.f)));
                store_floats(weights, floats_at(kinds + first) >= least_kind ? all(weight) : all(0.f));
                for (int lane = 0; lane < kWide; ++lane) whole[bins[lane]] += weights[lane];
                for (int lane = 0; lane < kWide * is_total; ++lane)
                    shared.histograms[histogram_of(knots[lane], which - kTimeTotal)][bins[lane]] += weights[lane];
            }
        }
        float total = 0;
        for (int bin = 0; bin < kBins; ++bin) total += whole[bin];
        shared.totals[which] = total;
        for (int knot = 0; knot < kKnots * is_total; ++knot) {
            const int own = histogram_of(knot, which - kTimeTotal);
            const float borrowed = kBorrowed / greater(total, 1e-3f);
            float sum = 0;
            for (int bin = 0; bin < kBins; ++bin) sum += shared.histograms[own][bin] += borrowed * whole[bin];
            shared.totals[own] = sum;
        }
    }

    // In octaves from the middle bin. An empty histogram gives 0.
    static AT2FF_INLINE void find_quantiles(int which, Shared& shared) {
        const float *bins = shared.histograms[which], total = shared.totals[which];
        float below = 0;
        for (int i = 0, bin = 0; i < kQuantiles; ++i) {
            const float wanted = total * (0.1003f + 0.2667f * i);
            for (; bin < kBins - 1 && below + bins[bin] < wanted; ++bin) below += bins[bin];
            const float place = bin + (wanted - below) / greater(bins[bin], 1e-9f);
            shared.quantiles[which][i] = total > 0.5f ? (place - kMiddleBin) / kBinsInAnOctave : 0;
        }
    }

    // Runs the network for kWide knots.
    static AT2FF_INLINE void judge(const Params& p, const ListJob& job, int plane, int first, Shared& shared) {
        float weights = 0;
        for (int picture = 0; picture < int(p.pictures); ++picture) weights += weight_of(picture, shared);
        const float base = shared.quantiles[kSpaceTotal][0], has_time = shared.totals[kTimeTotal] > 0.5f;
        const float octaves_of_step = 2 * rough_log2_of(p.step);
        alignas(32) float facts[kInputs][kWide], own_bases[kWide];
        for (int lane = 0; lane < kWide; ++lane) {
            for (int i = 0; i < (kFigures + kTotals) * kQuantiles; ++i) {
                const int row = i / kQuantiles, which = row < kFigures ? row : row - kTotals;
                const int histogram = row < kFigures ? row : histogram_of(first + lane, row - kFigures);
                const bool is_spatial = (which >= kInSpace && which < kTimeTotal) || which == kSpaceTotal;
                const float value = shared.quantiles[histogram][i % kQuantiles] - (which == kTimeOverSpace ? 0 : base);
                facts[i][lane] = is_spatial ? value : has_time * value;
            }
            const int own = histogram_of(first + lane, kSpaceTotal - kTimeTotal);
            facts[kInputs - 4][lane] = 4 * has_time;
            facts[kInputs - 3][lane] = 4 * shared.totals[own] / (shared.totals[kSpaceTotal] + kBorrowed);
            facts[kInputs - 2][lane] = 4 * shared.totals[kSpaceTotal] / (weights * job.inputs[0].width);
            facts[kInputs - 1][lane] = lesser(shared.means[0] + base - octaves_of_step, 6.f);
            own_bases[lane] = shared.means[0] + shared.quantiles[own][0];
        }
        Floats inputs[kInputs], first_layer[kNeurons], second_layer[kNeurons], outputs[kOutputs];
        for (int i = 0; i < kInputs; ++i) inputs[i] = floats_at(facts[i]);
        const float* network = at<float>(job.inputs[kPictures], 0, plane > 0);
        dense(network, inputs, first_layer), rectify(first_layer);
        dense(network, first_layer, second_layer), rectify(second_layer);
        dense(network, second_layer, outputs);
        for (int i = 0; i < kOutputs; ++i) {
            const bool is_variance = i < kBands || i == kTotalOutput;
            const Floats value =
                is_variance ? within(outputs[i], -14.f, 9.f) + floats_at(own_bases) : within(outputs[i], -4.f, 4.f);
            store_floats(&shared.outputs[i][first], value);
        }
    }

    // What does not go by brightness is the mean over the knots, each counting by its blocks.
    static AT2FF_INLINE void summarise(const Shared& shared, PlaneNoise& table) {
        const auto mean_of = [&](int output) AT2FF_LAMBDA {
            float sum = 0, count = 0;
            for (int knot = 0; knot < kKnots; ++knot) {
                const float blocks =
                    greater(shared.totals[histogram_of(knot, kSpaceTotal - kTimeTotal)] - kBorrowed, 0.f) + 0.1f;
                sum += blocks * shared.outputs[output][knot], count += blocks;
            }
            return sum / count;
        };
        table.sigma = exact_exp2(mean_of(kTotalOutput) / 2);
        table.darkest = shared.darkest;
        table.steps_per_unit = shared.knots_per_unit * (kBrightnesses - 1) / (kKnots - 1);
        for (int i = 0; i < kHints; ++i) table.hints[i] = mean_of(kBands + i);
        for (int band = 0; band < kBands; ++band) table.bands[band] = exact_exp2(mean_of(kMiddleBand) - mean_of(band));
    }
};

}  // namespace
