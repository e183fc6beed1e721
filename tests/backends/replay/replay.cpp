// Runs recorded steps on the CPU kernels, outside Python, so that sanitizers and qemu can watch.
// Every plane gets an allocation of exactly its size. record.py writes the file and describes it.
#include <cmath>
#include <cstdio>
#include <cstring>
#include <vector>

#include "../../../kernels/cpu/kernel.h"

namespace {

FILE* file;

template <class T> T take() {
    T value{};
    return fread(&value, sizeof value, 1, file) == 1 ? value : T{};
}

struct Stored {
    int bytes = take<int>(), is_float = take<int>(), height = take<int>(), width = take<int>();
    std::vector<char> data = std::vector<char>(size_t(bytes) * height * width);

    Stored() { bytes *= fread(data.data(), 1, data.size(), file) == data.size(); }
    Plane plane() { return {data.data(), 1LL * bytes * width}; }
    Array array() { return {data.data(), 1LL * bytes * width, width, height, bytes}; }
    double operator[](size_t i) const {
        if (is_float) return reinterpret_cast<const float*>(data.data())[i];
        if (bytes == 4) return reinterpret_cast<const int*>(data.data())[i];
        return bytes == 2 ? reinterpret_cast<const unsigned short*>(data.data())[i] : data[i] & 255;
    }
};

}  // namespace

int main(int, char** arguments) {
    file = fopen(arguments[1], "rb");
    int passed = 0, failed = 0;
    for (char name[17] = {}; fread(name, 16, 1, file) == 1;) {
        const double allowed = take<float>();
        Job job = {};
        for (float& param : job.params) param = take<float>();
        std::vector<Stored> inputs(take<int>());
        const Stored expected;
        Stored got = expected;
        if (const ListKernel kernel = find_portable_list(name); kernel.run) {
            ListJob list = {};
            got = Stored();
            memcpy(list.params, job.params, sizeof job.params);
            for (size_t i = 0; i < inputs.size(); ++i) list.inputs[i] = inputs[i].array();
            list.out = got.array();
            run_list(kernel, list, 4);
        } else {
            memset(got.data.data(), 0x5a, got.data.size());
            for (size_t i = 0; i < inputs.size(); ++i) job.inputs[i] = inputs[i].plane();
            job.out = got.plane(), job.width = inputs[0].width, job.height = inputs[0].height;
            run_bands(find_portable(name, inputs[0].bytes), job, 4);
        }
        bool same = true;
        for (size_t i = 0; i < got.data.size() / got.bytes; ++i)
            same &= !memcmp(&got.data[i * got.bytes], &expected.data[i * got.bytes], got.bytes) ||
                    std::fabs(got[i] - expected[i]) <= allowed;
        if (!same) printf("%s differs at %dx%d, %d bytes a sample\n", name, got.width, got.height, inputs[0].bytes);
        ++(same ? passed : failed);
    }
    printf("%d passed, %d failed\n", passed, failed);
    return failed || !passed;
}
