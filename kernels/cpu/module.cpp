// The Python module at2ff_stream._native: checks the arrays against the step, then runs it.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#ifdef AT2FF_VNNI
#include <cpuid.h>
#endif

#include <algorithm>
#include <stdexcept>

#include "kernel.h"

namespace nb = nanobind;

namespace {

using Source = nb::ndarray<nb::ro, nb::ndim<2>, nb::device::cpu>;
using Target = nb::ndarray<nb::ndim<2>, nb::device::cpu>;

struct Path {
    const char* name;
    FindKernel* find;
    FindListKernel* find_list;
    FindListKernel* find_faster = nullptr;  // for some of the list steps
};

// The steps that use the processor's dot products of bytes, if it has any in that encoding.
[[maybe_unused]] FindListKernel* with_vnni([[maybe_unused]] bool is_avx512) {
#ifdef AT2FF_VNNI
    unsigned a = 0, b = 0, c = 0, d = 0;
    if (is_avx512) return __builtin_cpu_supports("avx512vnni") ? find_avx512vnni_list : nullptr;
    __get_cpuid_count(7, 0, &a, &b, &c, &d);
    if (a >= 1 && __get_cpuid_count(7, 1, &a, &b, &c, &d) && a & bit_AVXVNNI) return find_avxvnni_list;
#endif
    return nullptr;
}

// The code paths that this processor can run, the fastest first.
std::vector<Path> usable_paths() {
    std::vector<Path> paths;
#ifdef AT2FF_X86
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                      __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    if (avx2 && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq"))
        paths.push_back({"avx512", find_avx512, find_avx512_list, with_vnni(true)});
    if (avx2) paths.push_back({"avx2", find_avx2, find_avx2_list, with_vnni(false)});
    if (!__builtin_cpu_supports("sse4.1")) return paths;
#endif
    paths.push_back({"portable", find_portable, find_portable_list});
    return paths;
}

const std::vector<Path> kPaths = usable_paths();

void require(bool holds, const char* otherwise) {
    if (!holds) throw std::invalid_argument(otherwise);
}

template <class Array> Plane plane_of(const Array& array, int bytes, size_t height, size_t width) {
    require(int(array.itemsize()) == bytes, "a plane has the wrong sample type for this step");
    require(array.shape(0) == height && array.shape(1) == width, "a plane has the wrong shape for this step");
    require(width == 1 || array.stride(1) == 1, "a plane's rows must be contiguous");
    return {static_cast<char*>(const_cast<void*>(array.data())), array.stride(0) * bytes};
}

const Path& path_for(const std::string& simd) {
    const auto path = std::find_if(kPaths.begin(), kPaths.end(), [&](Path p) { return simd == p.name; });
    require(path != kPaths.end(), "this processor lacks that instruction set");
    return *path;
}

void run(const std::string& simd, const char* step, const std::vector<float>& params, const std::vector<Source>& inputs,
         const Target& out, int threads) {
    require(!inputs.empty() && inputs[0].itemsize() <= 4, "a plane has the wrong sample type for this step");
    const Kernel kernel = path_for(simd).find(step, int(inputs[0].itemsize()));
    require(kernel.run != nullptr, "there is no such step");
    require(int(params.size()) == kernel.params, "wrong number of parameters for this step");
    require(inputs.size() == size_t(kernel.inputs), "wrong number of inputs for this step");

    const size_t height = inputs[0].shape(0), width = inputs[0].shape(1);
    require(height > 0 && width > 0 && std::max(height, width) < (1 << 30), "a plane is empty or too large");
    const size_t rows = (height + kCell - 1) / kCell, columns = (width + kCell - 1) / kCell;
    Job job = {};
    job.width = int(width);
    job.height = int(height);
    std::copy(params.begin(), params.end(), job.params);
    for (size_t i = 0; i < inputs.size(); ++i) {
        const bool coarse = kernel.coarse[i];
        job.inputs[i] = plane_of(inputs[i], kernel.input_bytes[i], coarse ? rows : height, coarse ? columns : width);
    }
    job.out = kernel.counters ? plane_of(out, 4, rows, columns * kernel.counters)
                              : plane_of(out, kernel.out_bytes, height, width);
    nb::gil_scoped_release unlocked;
    run_bands(kernel, job, threads);
}

template <class Any> Array array_of(const Any& array) {
    const size_t height = array.shape(0), width = array.shape(1), bytes = array.itemsize();
    require(height > 0 && width > 0 && std::max(height, width) < (1 << 30), "an array is empty or too large");
    const Plane plane = plane_of(array, bytes, height, width);
    return {plane.data, plane.stride, int(width), int(height), static_cast<long long>(bytes)};
}

ListKernel list_kernel(const std::string& simd, const char* step, const std::vector<float>& params, size_t inputs) {
    const Path& path = path_for(simd);
    const ListKernel faster = path.find_faster ? path.find_faster(step) : ListKernel{};
    const ListKernel kernel = faster.run ? faster : path.find_list(step);
    require(kernel.run != nullptr, "there is no such step");
    require(int(params.size()) == kernel.params, "wrong number of parameters for this step");
    require(inputs == size_t(kernel.inputs), "wrong number of inputs for this step");
    return kernel;
}

void run_down_list(const std::string& simd, const char* step, const std::vector<float>& params,
                   const std::vector<Source>& inputs, const Target& out, int threads) {
    const ListKernel kernel = list_kernel(simd, step, params, inputs.size());
    ListJob job = {};
    std::copy(params.begin(), params.end(), job.params);
    std::transform(inputs.begin(), inputs.end(), job.inputs, array_of<Source>);
    job.out = array_of(out);
    nb::gil_scoped_release unlocked;
    run_list(kernel, job, threads);
}

}  // namespace

NB_MODULE(_native, m) {
    m.def("run", &run, nb::arg("simd"), nb::arg("step"), nb::arg("params"), nb::arg("inputs").noconvert(),
          nb::arg("out").noconvert(), nb::arg("threads"));
    m.def("run_list", &run_down_list, nb::arg("simd"), nb::arg("step"), nb::arg("params"),
          nb::arg("inputs").noconvert(), nb::arg("out").noconvert(), nb::arg("threads"));
    m.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const Path& path : kPaths) names.push_back(path.name);
        return names;
    });
}
