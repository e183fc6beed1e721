// Every step of noise reduction, by the name that Python asks for. They are list steps: see list_step.h.
#pragma once
#include "blend.h"
#include "meter.h"
#include "smooth.h"
#include "store.h"

// clang-format off
#define AT2FF_NOISE_STEPS(X)                      \
    X(LoadEstimate) X(Coarsen)                    \
    X(SearchProxy) X(RefineMotion)                \
    X(SampleNoise) X(NoiseMeter)                  \
    X(Blend) X(ShrinkBands) X(SmoothAlongEdges)   \
    X(CoarseChange) X(MeanLost) X(StorePlane)
// clang-format on
