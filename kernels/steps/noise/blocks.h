// How the noise steps go over an estimate's blocks, and what their networks are told of each.
#pragma once
#include "lanes.h"

namespace {

// Some neighbouring blocks of one plane: a whole row of them on a CPU, and one on a GPU.
struct BlockRun {
    int index;  // of the plane
    PaddedPlane plane;
    int row, first, last;  // `last` is exclusive
};

// A step whose pieces are the runs of an estimate's blocks.
struct OnBlocks {
    using Shared = void;
    static constexpr int kLongestRun = AT2FF_ON_GPU_OR(1, 1 << 12);

    static AT2FF_INLINE int entries(const ListJob&) { return 1; }

    static AT2FF_INLINE int runs_in(const PaddedPlane& plane) {
        return plane.rows * whole_parts(plane.columns, kLongestRun);
    }
    static AT2FF_INLINE int runs_in(const Geometry& geometry) {
        return runs_in(geometry.plane(0)) + (geometry.planes() - 1) * runs_in(geometry.plane(1));
    }
    static AT2FF_INLINE BlockRun run_of(const Geometry& geometry, int part) {
        int index = 0;
        for (; part >= runs_in(geometry.plane(index)); ++index) part -= runs_in(geometry.plane(index));
        const PaddedPlane plane = geometry.plane(index);
        const int runs_in_a_row = whole_parts(plane.columns, kLongestRun);
        const int first = part % runs_in_a_row * kLongestRun;
        return {index, plane, part / runs_in_a_row, first, lesser(first + kLongestRun, plane.columns)};
    }
};

// Up to kWide blocks side by side, one for each lane. Their grid may be offset from the estimate's own.
struct BlockGroup {
    int first, count, row;
    Point offset;

    // A lane that has no block of its own repeats the last one.
    AT2FF_INLINE Point block(int lane) const { return {first + lesser(lane, count - 1), row}; }
    AT2FF_INLINE Point corner(int lane) const { return {kSide * block(lane).x + offset.x, kSide * row + offset.y}; }
};

// Calls f(group) for the blocks of a run. An offset grid has one block fewer in that direction.
template <class F> AT2FF_INLINE void each_group(const BlockRun& run, Point offset, F f) {
    if (run.row >= run.plane.rows - (offset.y > 0)) return;
    const int last = lesser(run.last, run.plane.columns - (offset.x > 0));
    for (int first = run.first; first < last; first += kWide)
        f(BlockGroup{first, lesser(kWide, last - first), run.row, offset});
}

// The estimate's own block that holds the middle of the square at this corner.
AT2FF_INLINE Point block_around(Point corner) {
    return {(corner.x + kSide / 2) / kSide, (corner.y + kSide / 2) / kSide};
}

// Asks a CPU for a block's worth of a later row of blocks, in the order of its addresses. A row of blocks is read as
// eight streams from each estimate, which is more than the CPU's own prefetcher follows.
AT2FF_INLINE void prefetch_block([[maybe_unused]] const PaddedPlane& plane, [[maybe_unused]] const Array& estimate,
                                 [[maybe_unused]] Point block, [[maybe_unused]] int rows_below) {
#if defined(AT2FF_VECTORS)
    const float* next =
        plane.samples(estimate, {kSide * kSide * block.x, kSide * lesser(block.y + rows_below, plane.rows - 1)});
    repeat<4>(4, [&](int line) AT2FF_LAMBDA { __builtin_prefetch(next + 16 * line); });
#endif
}

// What is known of the noise in a group's blocks.
struct GroupNoise {
    Floats precision;  // of the input's middle band
    Floats maps[kMaps];
};

// Looks up the noise of a plane's blocks, also for a copy of the plane that is `scale` times smaller.
class NoiseOfPlane {
    PaddedPlane plane;
    Array estimate;
    Brightness brightness;
    int scale;

  public:
    const PlaneNoise& table;

    AT2FF_INLINE NoiseOfPlane(const Geometry& geometry, int index, const Array& estimate, const Array& table, int scale)
        : plane(geometry.plane(index)),
          estimate(estimate),
          brightness(geometry, index, estimate),
          scale(scale),
          table(*at<PlaneNoise>(table, 0, index)) {}

    // A block that lies between the estimate's own gets the mean of the two that meet diagonally at its middle.
    AT2FF_INLINE GroupNoise look_up(const BlockGroup& group) const {
        const auto block_at = [&](int lane, int before) AT2FF_LAMBDA {
            const Point corner = group.corner(lane);
            const int x = (corner.x - kSide / 2) * scale + kSide - before,
                      y = (corner.y - kSide / 2) * scale + kSide - before;
            return plane.nearest_block({x >> 3, y >> 3});
        };
        GroupNoise noise;
        if (scale == 1) {
            const Point upper = block_at(0, 1), lower = block_at(0, 0);
            repeat<kMaps>(0, [&](int map) AT2FF_LAMBDA {
                noise.maps[map] =
                    0.5f * (floats_at(plane.map(estimate, map, upper)) + floats_at(plane.map(estimate, map, lower)));
            });
        } else {
            PerLane maps[kMaps];
            for (int lane = 0; lane < kWide; ++lane) {
                const Point upper = block_at(lane, 1), lower = block_at(lane, 0);
                repeat<kMaps>(0, [&](int map) AT2FF_LAMBDA {
                    maps[map].of[lane] = *plane.map(estimate, map, upper) + *plane.map(estimate, map, lower);
                });
            }
            repeat<kMaps>(0, [&](int map) AT2FF_LAMBDA { noise.maps[map] = 0.5f * maps[map].get(); });
        }
        Floats light = noise.maps[kMean];
        if (brightness.of_own != 0)
            light = brightness.of_own * light +
                    from_lanes([&](int lane) AT2FF_LAMBDA { return brightness.luma_at(block_at(lane, 0)); });
        const Floats place = within((light - table.darkest) * table.steps_per_unit + 0.5f, 0.f, kBrightnesses - 1.f);
        const Words steps = truncated(place) & (kBrightnesses - 1);  // a lane without a block may hold anything
        noise.precision = from_lanes([&](int lane) AT2FF_LAMBDA { return table.precisions[lane_of(steps, lane)]; });
        return noise;
    }
};

// Writes a group's values to one of an estimate's maps.
AT2FF_INLINE void store_map(const PaddedPlane& plane, const Array& estimate, int map, const BlockGroup& group,
                            Floats values) {
    float* to = plane.map(estimate, map, group.block(0));
    if (group.count == kWide) return store_floats(to, values);
    PerLane each;
    each.set(values);
    for (int lane = 0; lane < group.count; ++lane) to[lane] = each.of[lane];
}

// An energy as a network takes it. `excess` is 1 where the energy is what noise alone would give.
AT2FF_INLINE Floats excess_feature(Floats excess) { return rough_log2(lesser(excess + 0.03f, all(1024.f))); }

// Every network's first inputs.
constexpr int kNoiseFeatures = kHints + 3;
AT2FF_INLINE void noise_features(const PlaneNoise& table, const GroupNoise& noise, Floats* features) {
    repeat<kHints>(0, [&](int i) AT2FF_LAMBDA { features[i] = all(table.hints[i]); });
    features[kHints] = rough_log2(noise.maps[kMeanShare]);
    features[kHints + 1] = rough_log2(noise.maps[kDetailShare]);
    features[kHints + 2] = noise.maps[kMismatch];
}

// Runs a network of one hidden layer. Returns what follows its weights.
template <int Inputs, int Outputs> AT2FF_INLINE const float* run_network(const float* weights,
                                                                         const Floats (&features)[Inputs],
                                                                         Floats (&outputs)[Outputs]) {
    Floats hidden[8];
    dense(weights, features, hidden);
    rectify(hidden);
    dense(weights, hidden, outputs);
    return weights;
}

// A network's output as a positive factor.
AT2FF_INLINE Floats factor_of(Floats output) { return rough_exp2(within(output, -6.f, 12.f)); }

}  // namespace
