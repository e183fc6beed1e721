// Compiled once for each instruction set, with AT2FF_FIND_LIST naming the entry point. For VNNI, only the
// networks in bytes are.
#include <string.h>

#include "../steps/list_steps.h"
#include "../steps/noise/steps.h"
#include "kernel.h"

namespace {

template <class Step> void run_pieces(const ListJob& shared, long long first, long long last) {
    const ListJob job = shared;  // a copy, which the compiler knows that no store can change
    const auto params = params_of<Step>(job);
    const int parts = Step::parts(params, job);
    const auto run = [&](auto&... team) AT2FF_LAMBDA {
        for (int row = int(first / parts), part = int(first % parts); first < last; ++first) {
            Step::run(params, job, row, part, team...);
            if (++part == parts) part = 0, ++row;
        }
    };
    if constexpr (kIsShared<typename Step::Shared>) {
        struct alignas(64) Room {
            typename Step::Shared team;
        };
        Room* const room = new Room();  // some threads' stacks are smaller
        run(room->team);
        delete room;
    } else {
        run();
    }
}

template <class Step> Workload measure(const ListJob& job) {
    const auto params = params_of<Step>(job);
    return {1LL * Step::parts(params, job) * Step::entries(job), Step::cycles(params, job)};
}

}  // namespace

ListKernel AT2FF_FIND_LIST(const char* name) {
#define AT2FF_MATCH(Step) \
    if (strcmp(name, #Step) == 0) return {run_pieces<Step>, measure<Step>, Step::inputs, kParamsOf<Step>};
#if defined(AT2FF_ONLY_BYTES)
    AT2FF_BYTE_STEPS(AT2FF_MATCH)
#else
    AT2FF_LIST_STEPS(AT2FF_MATCH)
    AT2FF_NOISE_STEPS(AT2FF_MATCH)
#endif
    return {};
}
