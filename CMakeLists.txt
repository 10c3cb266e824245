# `pip install` builds the kernels alone, and never needs torch or LAMMPS.
# Plain CMake builds the plugin too when it is given LAMMPS's headers: see docs/installation.md.
cmake_minimum_required(VERSION 3.24)
project(ictp LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The kind of build" FORCE)
endif()
set(ICTP_LAMMPS_INCLUDE_DIR "" CACHE PATH "The folder of LAMMPS's pair.h. Empty: no plugin")

add_subdirectory(kernels)

if(SKBUILD)
  install(TARGETS ictp_kernels LIBRARY DESTINATION ictp/lib COMPONENT package)
  # `ictp build-plugin` compiles these against the user's own torch and LAMMPS.
  install(DIRECTORY kernels/include DESTINATION ictp/sources/kernels COMPONENT package)
  install(DIRECTORY lammps_plugin DESTINATION ictp/sources COMPONENT package)
elseif(ICTP_LAMMPS_INCLUDE_DIR OR ICTP_TORCH_DIR)
  add_subdirectory(lammps_plugin)
else()
  message(STATUS "Building the kernels only. Set ICTP_LAMMPS_INCLUDE_DIR to build the plugin too.")
endif()
