#!/usr/bin/env bash
# Runs the GPU kernels on Intel's and Mesa's OpenCL, which both use the CPU, and compiles them for
# Intel's Max. `make gpu-drivers` calls this. It needs Debian's mesa-opencl-icd and intel-opencl-icd,
# and installs Intel's runtime for CPUs into build/.
set -euo pipefail
cd "$(dirname "$0")/../.."

if ! dpkg --status mesa-opencl-icd intel-opencl-icd &>/dev/null; then
  echo "First run: apt-get install --no-install-recommends mesa-opencl-icd intel-opencl-icd" >&2
  exit 1
fi
intel=$PWD/build/intel-opencl
if [[ ! -e $intel/lib/libintelocl.so ]]; then
  python -m pip install --no-deps --prefix "$intel" intel-opencl-rt intel-cmplr-lib-rt tbb tcmlib
fi

# The loader is shown one driver alone.
test_on() {
  echo "== $1"
  local folder=$PWD/build/other-drivers
  mkdir -p "$folder/vendors"
  echo "$1" >"$folder/vendors/only.icd"
  OCL_ICD_VENDORS=$folder/vendors/ ICTP_TEST_DEVICES=opencl ICTP_CACHE_DIR=$folder \
    python -m pytest -q tests/gpu/test_device_kernels.py -k "$2"
}

echo "== Intel's Max"
ICTP_TEST_OCLOC=1 python -m pytest -q tests/gpu/test_tools.py -k intels_max
LD_LIBRARY_PATH=$intel/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH} test_on "$intel/lib/libintelocl.so" opencl
# Mesa's driver has no float64.
RUSTICL_ENABLE=llvmpipe LP_CL=1 test_on libRusticlOpenCL.so.1 "opencl and float32"
