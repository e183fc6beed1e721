// Compiled once per instruction set, with AT2FF_FIND naming the entry point.
#include "../steps.h"
#include "dense.h"
#include "kernel.h"
#include "sparse.h"

namespace {

template <class In> constexpr int bytes_of = In::used ? sizeof(typename In::Stored) : 0;

template <class Step> Kernel describe() {
    using A = typename Step::A;
    using B = typename Step::B;
    using C = typename Step::C;
    Kernel kernel = {nullptr,
                     {bytes_of<A>, bytes_of<B>, bytes_of<C>, 4},
                     {A::coarse, B::coarse, C::coarse},
                     0,
                     sizeof(typename Step::Params) / sizeof(float)};
    if constexpr (Step::kind == Kind::Tally) {
        kernel.run = run_tally<Step>;
        kernel.counters = Step::counters;
    } else {
        if constexpr (Step::kind == Kind::Dense) kernel.run = run_dense<Step>;
        else kernel.run = run_sparse<Step>;
        kernel.sample_bytes[3] = sizeof(typename Step::Out);
    }
    return kernel;
}

template <class T> Kernel find(const char* name) {
#define AT2FF_MATCH(Step) \
    if (strcmp(name, #Step) == 0) return describe<Step<T>>();
    AT2FF_STEPS(AT2FF_MATCH)
    return {};
}

}  // namespace

Kernel AT2FF_FIND(const char* name, int sample_bytes) {
    return sample_bytes == 1 ? find<u8>(name) : sample_bytes == 2 ? find<u16>(name) : find<float>(name);
}
