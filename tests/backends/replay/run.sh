#!/usr/bin/env bash
# Replays the property tests on the kernels: under sanitizers, as aarch64 under qemu, and with VNNI modelled.
# Usage: run.sh [address] [thread] [arm] [armdot] [vnni] [cuda].
# `arm`, and `armdot` with ARM's dot products, need g++-aarch64-linux-gnu and qemu-user.
set -euo pipefail
cd "$(dirname "$0")/../../.."
out=build/replay
mkdir -p $out
.venv/bin/python -m tests.backends.replay.record $out/steps

replay() { # name, compiler, launcher, flags...
    local name=$1 compiler=$2 launcher=$3
    shift 3
    local flags=(-std=c++17 -fno-math-errno -fno-trapping-math -ffinite-math-only -fno-signed-zeros "$@")
    printf '%s\n' kernels list_kernels | xargs -P 2 -I PART "$compiler" "${flags[@]}" \
        -DAT2FF_FIND=find_portable -DAT2FF_FIND_LIST=find_portable_list -c kernels/cpu/PART.cpp -o "$out/$name-PART.o"
    "$compiler" -std=c++17 "$@" \
        tests/backends/replay/replay.cpp kernels/cpu/{bands,pool}.cpp "$out/$name"-*kernels.o -pthread -o "$out/$name"
    echo -n "$name: "
    $launcher "$out/$name" $out/steps
}

[ $# -gt 0 ] || set -- address thread arm armdot vnni cuda
for check in "$@"; do
    case $check in
    address) replay address g++ env -O1 -march=native -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all ;;
    thread) replay thread g++ "setarch -R" -O1 -fsanitize=thread ;;
    arm) replay arm aarch64-linux-gnu-g++ qemu-aarch64 -O2 -static -fno-thread-jumps -fno-tree-pre -fno-tree-sink ;;
    armdot) replay armdot aarch64-linux-gnu-g++ "qemu-aarch64 -cpu max" -O2 -static -march=armv8.2-a+dotprod -fno-thread-jumps -fno-tree-pre -fno-tree-sink ;;
    vnni) replay vnni g++ env -O1 -mavx2 -mfma -mbmi -mpopcnt -include tests/backends/replay/vnni.h ;;
    cuda)
        AT2FF_EMULATION_FLAGS=-fsanitize=address ASAN_OPTIONS=detect_leaks=0 \
            LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)" \
            .venv/bin/pytest --quiet -k "emulated and (each_extended or each_list or each_noise or 0.85 or device_array)" \
            tests/backends/test_{,noise_}conformance.py tests/backends/cuda/test_backend.py
        ;;
    *) echo "no such check: $check" >&2 && exit 2 ;;
    esac
done
