# Turns ICTP_TORCH_DIR into the target ictp_libtorch, and sets torch_version and torch_library.
# Not find_package(Torch): with a CUDA build it demands the CUDA toolkit, which nothing here needs.
require_file(ICTP_TORCH_DIR lib/libtorch_cpu.so)
set(torch_header include/torch/headeronly/version.h)
if(NOT EXISTS "${ICTP_TORCH_DIR}/${torch_header}")
  set(torch_header include/torch/csrc/api/include/torch/version.h)  # its place in older versions
endif()
require_file(ICTP_TORCH_DIR ${torch_header})
set(torch_header "${ICTP_TORCH_DIR}/${torch_header}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${torch_header}")
file(STRINGS "${torch_header}" torch_lines REGEX "define TORCH_VERSION_(MAJOR|MINOR|PATCH) ")
string(REGEX MATCHALL "[0-9]+" torch_version "${torch_lines}")
list(JOIN torch_version . torch_version)
if(torch_version VERSION_LESS 2.7)
  message(FATAL_ERROR "The torch engine needs torch 2.7 or later, not ${torch_version}.")
endif()
# torch 2.16 has lost TorchScript in Python, but its libtorch still runs it.
if(NOT EXISTS "${ICTP_TORCH_DIR}/include/torch/csrc/jit/serialization/import.h")
  message(STATUS "torch ${torch_version} lacks TorchScript, so the plugin gets no torch engine.")
  return()
endif()
add_library(ictp_libtorch INTERFACE)
target_include_directories(ictp_libtorch SYSTEM INTERFACE "${ICTP_TORCH_DIR}/include")
target_compile_features(ictp_libtorch INTERFACE cxx_std_20)
# libtorch.so is empty, but brings in the CUDA backend if there is one.
foreach(name IN ITEMS torch torch_cpu c10)
  target_link_libraries(ictp_libtorch INTERFACE "${ICTP_TORCH_DIR}/lib/lib${name}.so")
endforeach()
set(torch_library "${ICTP_TORCH_DIR}/lib/libtorch_cpu.so")
