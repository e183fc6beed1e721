// Threads live for one call. That costs some 30 microseconds each, and leaves no pool to be
// broken by a fork or kept alive at exit.
#include <algorithm>
#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

#include "kernel.h"

void run_bands(const Kernel& kernel, const Job& job, int threads) {
    constexpr long long kPixelsPerThread = 200000;  // less work than this does not repay a thread
    const long long pixels = 1LL * job.width * job.height;
    const int useful = int(std::min<long long>(threads, pixels / kPixelsPerThread));
    std::atomic<int> next{0};
    const auto work = [&] {
        for (int top; (top = next.fetch_add(kCell)) < job.height;) kernel.run(job, top);
    };
    std::vector<std::thread> helpers;
    helpers.reserve(useful);
    try {
        for (int i = 1; i < useful; ++i) helpers.emplace_back(work);
    } catch (const std::system_error&) {
        // The system has no thread to spare: those that did start share the work.
    }
    work();
    for (auto& helper : helpers) helper.join();
}
