// The arrays that the noise steps share: estimates, motion fields and noise tables. Twin: backends/noise_steps.py.
#pragma once
#include "../words.h"

namespace {

constexpr int kSide = 8;        // of a block, and the width of a plane's margin
constexpr int kBands = 8;       // groups of a block's DCT coefficients. Band 0 is the block's mean
constexpr int kMiddleBand = 3;  // the one that stands for a block's detail as a whole
constexpr int kSubpixels = 16;  // motion counts in so many parts of a pixel

AT2FF_INLINE int whole_parts(int length, int part) { return (length + part - 1) / part; }

// An estimate is one row of floats. It holds each plane with a mirrored margin, padded to whole blocks. After each
// plane come these maps, with a value for each of its blocks.
enum BlockMap {
    kMeanShare,    // of the input's noise variance, how much is left in the block's mean and slopes,
    kDetailShare,  // and in the rest of it
    kMismatch,     // how much the block has lately differed from its references, in octaves over what noise explains
    kMean,         // of the input. In what SmoothAlongEdges gives, it is the result's
    kMaps,
};

struct PaddedPlane {
    int width, height;     // of the picture
    int columns, rows;     // of blocks, with the margin
    int shift_x, shift_y;  // the plane is 2 to these powers times smaller than luma
    long long start;

    AT2FF_INLINE int pitch() const { return kSide * columns; }
    AT2FF_INLINE long long area() const { return 1LL * kSide * kSide * columns * rows; }
    // A plane is followed by at least eight spare floats, since vectors are read past its last map.
    AT2FF_INLINE long long end() const { return start + area() + (kMaps * columns * rows / 16 + 2) * 16; }

    // Positions count from the margin's corner.
    AT2FF_INLINE float* samples(const Array& estimate, Point place) const {
        return at<float>(estimate, 0, 0) + start + 1LL * place.y * pitch() + place.x;
    }
    AT2FF_INLINE float* map(const Array& estimate, int which, Point block) const {
        return at<float>(estimate, 0, 0) + start + area() + (which * rows + block.y) * columns + block.x;
    }
    AT2FF_INLINE Point nearest_block(Point block) const {
        return {bounded(block.x, 0, columns - 1), bounded(block.y, 0, rows - 1)};
    }
};

// The first parameters of every noise step. A picture that is only luma has a chroma width of 0.
struct Geometry {
    float width, height, chroma_width, chroma_height, shift_x, shift_y;

    AT2FF_INLINE int planes() const { return chroma_width > 0 ? 3 : 1; }

    AT2FF_INLINE PaddedPlane plane(int index) const {
        const PaddedPlane luma = padded(width, height, 0, 0);
        if (index == 0) return luma;
        PaddedPlane chroma = padded(chroma_width, chroma_height, shift_x, shift_y);
        chroma.start = luma.end() + (index - 1) * chroma.end();
        return chroma;
    }

    AT2FF_INLINE Geometry shrunk(int factor) const {
        const auto part = [=](float length) AT2FF_LAMBDA { return float(whole_parts(int(length), factor)); };
        return {part(width), part(height), part(chroma_width), part(chroma_height), shift_x, shift_y};
    }

  private:
    static AT2FF_INLINE PaddedPlane padded(float across, float down, float shift_x, float shift_y) {
        const int columns = whole_parts(int(across), kSide) + 2, rows = whole_parts(int(down), kSide) + 2;
        return {int(across), int(down), columns, rows, int(shift_x), int(shift_y), 0};
    }
};

// What the noise of a plane's blocks goes by: their luma, or for a colour difference their blue or their red.
class Brightness {
    PaddedPlane luma, own;
    Array estimate;

  public:
    float of_own;  // how much a colour difference adds to luma

    AT2FF_INLINE Brightness(const Geometry& geometry, int index, const Array& estimate)
        : luma(geometry.plane(0)),
          own(geometry.plane(index)),
          estimate(estimate),
          of_own(index == 0   ? 0
                 : index == 1 ? 1.772f
                              : 1.402f) {}

    AT2FF_INLINE float luma_at(Point block) const {
        const Point in_luma = {(block.x - 1) * (1 << own.shift_x) + 1, (block.y - 1) * (1 << own.shift_y) + 1};
        return *luma.map(estimate, kMean, luma.nearest_block(in_luma));
    }
    AT2FF_INLINE float at(Point block) const { return luma_at(block) + of_own * *own.map(estimate, kMean, block); }
};

// A motion field has a vector for each square of 16x16 pixels. This gives the one for a position of a plane.
constexpr int kFieldStep = 16;
AT2FF_INLINE Point motion_at(const Array& field, const PaddedPlane& plane, Point place) {
    const int x = (greater(place.x - kSide, 0) << plane.shift_x) / kFieldStep;
    const int y = (greater(place.y - kSide, 0) << plane.shift_y) / kFieldStep;
    const Point motion = *at<Point>(field, lesser(x, field.width / 2 - 1), lesser(y, field.height - 1));
    return {motion.x >> plane.shift_x, motion.y >> plane.shift_y};
}

// A noise table has this in a row for each plane. Noise is given as its precision, which is 1 / variance.
constexpr int kBrightnesses = 64, kHints = 4;
struct PlaneNoise {
    float sigma;                      // for people to read: the standard deviation of a sample's noise
    float darkest, steps_per_unit;    // of the brightnesses below
    float hints[kHints];              // at the kind of noise, for the other networks
    float bands[kBands];              // each band's precision, as a multiple of the middle band's
    float precisions[kBrightnesses];  // of the middle band
};

}  // namespace
