// Every step, by the name that Python asks for. Both drivers instantiate this list, for each sample type.
#pragma once
#include "dering.h"
#include "detect.h"
#include "dirt.h"
#include "fill.h"
#include "paper.h"
#include "refine.h"
#include "sensor.h"
#include "survey.h"

// clang-format off
#define AT2FF_ANY_STEPS(X)                                                           \
    X(Extremes) X(Paper3) X(Paper5)                                                  \
    X(SpikeCount) X(Spikes) X(Levels) X(Impulses)                                    \
    X(Seed) X(Fill3) X(Fill5) X(Refine) X(Regress4) X(Regress6)                      \
    X(GuidedFill) X(GuidedRefine)                                                    \
    X(Known) X(HotPixels) X(CrowdedPixels) X(Spots) X(Tracks) X(Halos) X(HoleFill)

// Floats are always measurements, and never pictures for the eye.
#define AT2FF_PICTURE_STEPS(X)                                                       \
    X(Ringing) X(Outliers) X(KeepStrokes)                                            \
    X(Despeckle) X(Removed) X(Energy) X(Soften) X(Dering) X(Dirt) X(RemoveDirt)

#define AT2FF_STEPS_u8(X) AT2FF_ANY_STEPS(X) AT2FF_PICTURE_STEPS(X) X(Widen)
#define AT2FF_STEPS_u16(X) AT2FF_ANY_STEPS(X) AT2FF_PICTURE_STEPS(X) X(Narrow)
#define AT2FF_STEPS_float(X) AT2FF_ANY_STEPS(X)

#define AT2FF_JOINED(a, b) a##b
#define AT2FF_STEPS_FOR(sample) AT2FF_JOINED(AT2FF_STEPS_, sample)
// clang-format on
