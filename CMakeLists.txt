cmake_minimum_required(VERSION 3.18...3.31)
project(at2ff_stream LANGUAGES NONE)

# Profiles and kernel sources are data of the package, with or without a compiler.
install(DIRECTORY configs DESTINATION at2ff_stream)
install(DIRECTORY kernels DESTINATION at2ff_stream PATTERN cpu EXCLUDE)

option(AT2FF_SEEKS_A_COMPILER "Build the native kernels if there is a C++ compiler" ON)
if(AT2FF_SEEKS_A_COMPILER)
  include(CheckLanguage)
  check_language(CXX)
endif()
if(NOT (AT2FF_SEEKS_A_COMPILER AND CMAKE_CXX_COMPILER))
  message(WARNING "No C++ compiler: at2ff-stream will run on NumPy, far more slowly.")
  return()
endif()
enable_language(CXX)
set(CMAKE_CXX_STANDARD 17)
if(MSVC)
  # Without the first, a lambda cannot use a constant of the function around it. The templates make many sections.
  add_compile_options(/Zc:lambda /bigobj /utf-8)
endif()

find_package(Python 3.11 COMPONENTS Interpreter Development.Module OPTIONAL_COMPONENTS Development.SABIModule)
if(NOT Python_FOUND)
  message(WARNING "No Python headers: at2ff-stream will run on NumPy, far more slowly.")
  return()
endif()
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# nanobind has the stable ABI from Python 3.12 on, and ignores the wish before that.
nanobind_add_module(_native STABLE_ABI kernels/cpu/module.cpp kernels/cpu/bands.cpp kernels/cpu/pool.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)
# nanobind's own files compile in a third of the time as one.
foreach(library nanobind-static nanobind-static-abi3)
  if(TARGET ${library})
    set_target_properties(${library} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    target_compile_options(${library} PRIVATE $<$<NOT:$<CXX_COMPILER_ID:MSVC>>:-O1>)
  endif()
endforeach()

# A loop vectorises only if its choices become selects, not branches. These flags allow that; no sum
# is reordered.
if(NOT MSVC)
  set(vector_flags -O2 -fno-math-errno -fno-trapping-math -fno-signed-zeros)
endif()
if(CMAKE_CXX_COMPILER_ID MATCHES "Clang" AND NOT MSVC)
  # This pass carries a window's samples from one turn to the next, and Clang 14 then cannot vectorise the medians.
  list(APPEND vector_flags "SHELL:-mllvm -enable-load-pre=false")
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # Steps tell NaN by its bits. GCC leaves such a test alone under this flag, but Clang from 17 on may fold it away.
  list(APPEND vector_flags -ffinite-math-only)
  # These passes make branches out of selects: with them, GCC 12's kernels are 20 times slower.
  list(APPEND vector_flags -fno-thread-jumps -fno-tree-pre -fno-tree-sink)
  # As fast as -O3 here, and compiled in 60% of the time.
  list(APPEND vector_flags -ftree-vectorize -fvect-cost-model=dynamic --param=vect-epilogues-nomask=0 -falign-loops=32)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 11)
  # These passes take a third of the time, and find nothing in long runs of unrolled arithmetic: the steps are
  # on average as fast without them. They are 3% slower without scheduling, common subexpressions or value ranges.
  set(idle_passes
      -fno-dse -fno-tree-dse -fno-tree-tail-merge -fno-crossjumping -fno-store-merging -fno-tree-slp-vectorize
      -fno-predictive-commoning -fno-ipa-icf -fno-ipa-modref -fno-ipa-sra -fno-partial-inlining -fno-exceptions
      --param=sccvn-max-alias-queries-per-access=50 --param=ggc-min-heapsize=524288)
  set_source_files_properties(kernels/cpu/kernels.cpp PROPERTIES COMPILE_OPTIONS "${idle_passes}")
  # The list steps' short loops are faster written out.
  set_source_files_properties(kernels/cpu/list_kernels.cpp PROPERTIES COMPILE_OPTIONS -fpeel-loops)
endif()

function(add_instruction_set name)
  add_library(${name} OBJECT kernels/cpu/list_kernels.cpp)
  if(name MATCHES "vnni")
    target_compile_definitions(${name} PRIVATE AT2FF_ONLY_BYTES)
  else()
    target_sources(${name} PRIVATE kernels/cpu/kernels.cpp)
  endif()
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
  target_compile_definitions(${name} PRIVATE AT2FF_FIND=find_${name} AT2FF_FIND_LIST=find_${name}_list)
  target_compile_options(${name} PRIVATE ${vector_flags} ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" OR MSVC)
  add_instruction_set(portable)
else()
  add_instruction_set(portable -msse4.1)  # for products of bytes
  set(avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
  add_instruction_set(avx2 ${avx2} -mtune=skylake)
  set(avx512 ${avx2} -mavx512f -mavx512bw -mavx512vl -mavx512dq -mtune=skylake-avx512 -mprefer-vector-width=512)
  add_instruction_set(avx512 ${avx512})
  target_compile_definitions(avx512 PRIVATE AT2FF_WIDEST)
  target_compile_definitions(_native PRIVATE AT2FF_X86)
  include(CheckCXXSourceCompiles)
  set(CMAKE_REQUIRED_FLAGS -mavxvnni)  # the assembler must know it too
  check_cxx_source_compiles([[
    #include <immintrin.h>
    int main(int n, char**) { __m256i v = _mm256_set1_epi32(n); return _mm256_dpbusd_avx_epi32(v, v, v)[0]; }
  ]] HAS_VNNI)
  if(HAS_VNNI)
    add_instruction_set(avxvnni ${avx2} -mavxvnni -mtune=skylake)
    add_instruction_set(avx512vnni ${avx512} -mavx512vnni)
    target_compile_definitions(_native PRIVATE AT2FF_VNNI)
  endif()
endif()

install(TARGETS _native LIBRARY DESTINATION at2ff_stream)
