// Cutting a job into tasks for the threads.
#include <algorithm>

#include "kernel.h"
#include "pool.h"

constexpr long long kCyclesPerThread = 300000;  // less work than this does not repay waking a thread

void run_bands(const Kernel& kernel, const Job& job, int threads) {
    constexpr long long kPixelsPerThread = 200000;  // less work than this does not repay a thread
    share_out((job.height + kCell - 1) / kCell,
              std::min<long long>(threads, 1LL * job.width * job.height / kPixelsPerThread),
              [&](int band, int) { kernel.run(job, band * kCell); });
}

void run_list(const ListKernel& kernel, const ListJob& job, int threads) {
    const Workload load = kernel.measure(job);
    const long long useful = std::min<long long>(threads, load.pieces * load.cycles_each / kCyclesPerThread);
    const int tasks = useful > 1 ? int(8 * useful) : 1;
    share_out(tasks, useful,
              [&](int task, int) { kernel.run(job, load.pieces * task / tasks, load.pieces * (task + 1) / tasks); });
}
