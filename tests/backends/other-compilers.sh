#!/usr/bin/env bash
# Checks what Linux can check of the builds for other systems.
# Usage: other-compilers.sh [windows] [macos] [clang].
# The first two compile and link the kernels with Zig's Clang, and cannot run them.
# `clang` builds the package with Clang 19, a near relative of Apple's compiler, and runs the conformance tests on it.
set -euo pipefail
cd "$(dirname "$0")/../.."
out=build/other-compilers
mkdir -p $out
test -x $out/venv/bin/pip || .venv/bin/python -m venv $out/venv
$out/venv/bin/pip install --quiet numpy scipy pytest ziglang

link_for() { # target, flags...
    local target=$1
    shift
    $out/venv/bin/python -m ziglang c++ -target "$target" -std=c++17 -O2 -g0 -w "$@" \
        -fno-math-errno -fno-trapping-math -fno-signed-zeros \
        -DAT2FF_FIND=find_portable -DAT2FF_FIND_LIST=find_portable_list \
        tests/backends/replay/replay.cpp kernels/cpu/{bands,pool,kernels,list_kernels}.cpp -o "$out/$target"
    echo "The kernels compile and link for $target."
}

[ $# -gt 0 ] || set -- windows macos clang
for check in "$@"; do
    case $check in
    windows) link_for x86_64-windows-gnu -mcpu=x86_64_v3 ;;
    macos) link_for aarch64-macos -mcpu=apple_m1 ;;
    clang)
        CXX=clang++-19 $out/venv/bin/pip install --quiet --no-deps --force-reinstall .
        rm -rf $out/tests $out/benchmarks
        cp -r tests benchmarks pyproject.toml $out
        (cd $out && venv/bin/python -c "import at2ff_stream._native" && venv/bin/pytest --quiet -m "not gpu" -k "not emulated")
        ;;
    *) echo "no such check: $check" >&2 && exit 2 ;;
    esac
done
