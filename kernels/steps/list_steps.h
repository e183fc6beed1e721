// Every list step, by the name that Python asks for. Both drivers instantiate this list.
#pragma once
#include "convolve.h"
#include "motion.h"
#include "network.h"
#include "proxy.h"
#include "saliency.h"

// clang-format off
#define AT2FF_LIST_STEPS(X)                       \
    X(Proxy) X(Thumbnail) X(Relight) X(Correct)   \
    X(FieldThumbnails)                            \
    X(Saliency) X(Residual) X(Median)             \
    X(BlockMatch) X(Compensate) X(Trajectory)     \
    X(Features) X(Convolve) X(Blend)
// clang-format on
