// Makes a kernel of a list step, named after it. Threads or blocks take the pieces in turn, so any grid will do.
#pragma once
#include "../steps/list_step.h"

namespace {

template <class Step> AT2FF_INLINE void run(const ListJob& job) {
    const auto params = params_of<Step>(job);
    const long long parts = Step::parts(params, job), pieces = parts * Step::entries(job);
    if constexpr (kIsShared<typename Step::Shared>) {
        __shared__ typename Step::Shared shared;
        for (long long i = blockIdx.x; i < pieces; i += gridDim.x) {
            Step::run(params, job, int(i / parts), int(i % parts), shared);
            __syncthreads();  // the memory is free for the next piece
        }
    } else {
        for (long long i = 1LL * blockIdx.x * blockDim.x + threadIdx.x; i < pieces; i += 1LL * gridDim.x * blockDim.x)
            Step::run(params, job, int(i / parts), int(i % parts));
    }
}

}  // namespace

#define AT2FF_KERNEL(Step) \
    extern "C" __global__ void __launch_bounds__(128, 2) at2ff_##Step(const ListJob job) { run<Step>(job); }
