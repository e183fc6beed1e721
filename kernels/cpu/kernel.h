// What the module knows of the steps, each compiled once per instruction set.
#pragma once
#include "../steps/job.h"

struct Kernel {
    // Runs the band of kCell rows that starts at `top`. Bands are independent of each other.
    void (*run)(const Job& job, int top);
    int inputs;
    int input_bytes[kMostInputs], out_bytes;  // of one sample
    bool coarse[kMostInputs];
    int counters;  // above 0 for a tally, whose output holds that many int32 for each cell
    int params;
};

// The step of that name for samples of that size; `run` is null if there is none.
using FindKernel = Kernel(const char* name, int sample_bytes);
FindKernel find_portable, find_avx2, find_avx512;

// Spreads the job's bands over up to `threads` threads, the caller's among them.
void run_bands(const Kernel& kernel, const Job& job, int threads);

struct Workload {
    long long pieces, cycles_each;
};

struct ListKernel {
    void (*run)(const ListJob& job, long long first_piece, long long last_piece);
    Workload (*measure)(const ListJob& job);
    int inputs, params;
};

using FindListKernel = ListKernel(const char* name);
FindListKernel find_portable_list, find_avx2_list, find_avx512_list, find_avxvnni_list, find_avx512vnni_list;

// Spreads the job's pieces likewise.
void run_list(const ListKernel& kernel, const ListJob& job, int threads);
