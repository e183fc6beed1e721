// What the module knows of the steps, each compiled once per instruction set.
#pragma once
#include "../job.h"

struct Kernel {
    // Runs the band of kCell rows that starts at `top`. Bands are independent of each other.
    void (*run)(const Job& job, int top);
    int inputs;
    int input_bytes[kMostInputs], out_bytes;  // of one sample
    bool coarse[kMostInputs];
    int counters;  // above 0 for a tally, whose output holds that many int32 for each cell
    int params;
};

// The step of that name; `run` is null if there is none.
using FindKernel = Kernel(const char* name);
FindKernel find_portable_u8, find_portable_u16, find_portable_float;
FindKernel find_avx2_u8, find_avx2_u16, find_avx2_float;
FindKernel find_avx512_u8, find_avx512_u16, find_avx512_float;

// Spreads the job's bands over up to `threads` threads, the caller's among them.
void run_bands(const Kernel& kernel, const Job& job, int threads);
