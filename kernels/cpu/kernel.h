// What the module knows of the steps, each compiled once per instruction set.
#pragma once
#include "../job.h"

struct Kernel {
    // Runs the band of kCell rows that starts at `top`. Bands are independent of each other.
    void (*run)(const Job& job, int top);
    int sample_bytes[4];  // of a, b, c and out; 0 for an input that the step does not take
    bool coarse[3];
    int counters;  // above 0 for a tally, whose output holds that many int32 for each cell
    int params;
};

// The step of that name for samples of 1, 2 or 4 (float) bytes; `run` is null if there is none.
using FindKernel = Kernel(const char* name, int sample_bytes);
FindKernel find_portable, find_avx2, find_avx512;

// Spreads the job's bands over up to `threads` threads, the caller's among them.
void run_bands(const Kernel& kernel, const Job& job, int threads);
