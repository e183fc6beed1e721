// Every list step of the repairs, by the name that Python asks for. Both drivers instantiate this list.
#pragma once
#include "confine.h"
#include "convolve.h"
#include "filler.h"
#include "holes.h"
#include "lines.h"
#include "match.h"
#include "motion.h"
#include "network.h"
#include "points.h"
#include "proxy.h"
#include "restorer.h"
#include "saliency.h"
#include "scan.h"
#include "scout.h"

// clang-format off
#define AT2FF_BYTE_STEPS(X) X(Scout) X(Restore) X(FillDefects)

#define AT2FF_LIST_STEPS(X)                       \
    X(Proxy) X(Thumbnail) X(Relight) X(Correct)   \
    X(FieldThumbnails)                            \
    X(Saliency) X(Stark) X(Grow)                  \
    X(Residual) X(Median)                         \
    X(BlockMatch) X(Compensate) X(Trajectory)     \
    X(Features) X(Convolve) X(Confine)            \
    AT2FF_BYTE_STEPS(X)                           \
    X(Profiles) X(Bridge) X(Descratch)            \
    X(Destripe) X(Transients) X(Follow)           \
    X(Streaks) X(Infill)                          \
    X(Reduce) X(Tone) X(Enlarge)
// clang-format on
