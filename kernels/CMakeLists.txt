# libictp_kernels: the native engine. Building it needs Python with NumPy, and nothing of torch.
cmake_minimum_required(VERSION 3.24)
project(ictp_kernels LANGUAGES CXX)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(all_levels 3)
else()
  set(all_levels 1)
endif()
set(ICTP_SIMD_LEVELS ${all_levels} CACHE STRING "1: baseline only; 2: AVX2 too; 3: AVX-512 too")
math(EXPR highest_level "${ICTP_SIMD_LEVELS} - 1")
set(flags_0 "")
set(flags_1 -mavx2 -mfma)
set(flags_2 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mprefer-vector-width=512)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)
find_package(OpenMP)
find_package(Threads REQUIRED)

set(package "${CMAKE_CURRENT_SOURCE_DIR}/../python")
set(generated "${CMAKE_CURRENT_BINARY_DIR}/convolutions.inc"
              "${CMAKE_CURRENT_BINARY_DIR}/products.inc")
file(GLOB algebra "${package}/ictp/cartesian/*.py")
add_custom_command(
  OUTPUT ${generated}
  COMMAND "${CMAKE_COMMAND}" -E env "PYTHONPATH=${package}:$ENV{PYTHONPATH}"
          "${Python_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/generate.py" "${CMAKE_CURRENT_BINARY_DIR}"
  DEPENDS generate.py algebra.py convolutions.py products.py ${algebra}
  VERBATIM)
add_custom_target(ictp_generated DEPENDS ${generated})

add_library(ictp_kernels SHARED src/api.cpp src/assembly.cpp src/team.cpp)
target_include_directories(ictp_kernels PUBLIC include)
target_compile_definitions(ictp_kernels PRIVATE ICTP_HIGHEST_LEVEL=${highest_level})
add_subdirectory(gpu)
target_link_libraries(ictp_kernels PRIVATE ictp_gpu Threads::Threads ${CMAKE_DL_LIBS})
if(OpenMP_CXX_FOUND)  # only to ask which cores it has bound the process to
  target_link_libraries(ictp_kernels PRIVATE OpenMP::OpenMP_CXX)
endif()

foreach(level RANGE ${highest_level})
  foreach(real float double)
    foreach(dual false true)
      set(name ictp_level_${level}_${real}_${dual})
      add_library(${name} OBJECT src/simd/level.cpp)
      add_dependencies(${name} ictp_generated)
      target_include_directories(${name} PRIVATE src "${CMAKE_CURRENT_BINARY_DIR}")
      target_compile_definitions(
        ${name} PRIVATE ICTP_LEVEL=${level} ICTP_REAL=${real} ICTP_DUAL=${dual})
      # The kernels are unrolled already, and -O3 only slows their compilation.
      target_compile_options(
        ${name} PRIVATE ${flags_${level}} $<$<NOT:$<CONFIG:Debug>>:-O2> -ftree-vectorize
        -ffp-contract=fast -fno-math-errno -fno-strict-aliasing
        $<$<CXX_COMPILER_ID:GNU>:--param=avoid-fma-max-bits=0>)
      target_link_libraries(ictp_kernels PRIVATE ${name})
    endforeach()
  endforeach()
endforeach()
