# Each target works on a fresh clone with Python 3.11 or later, a C++20 compiler and make.
# Every path is relative, so that the checkout's own path may hold a space.

PYTHON ?= python3
# ON makes the compiler's warnings errors.
WERROR ?= OFF
# More arguments for pytest and for the benchmark, as in `make bench BENCH="speed parallel"`.
TESTS ?=
BENCH ?=

# Installed first and alone, so that no other package chooses the version.
TORCH ?= torch==2.13.0
PEERS := mace-torch==0.3.17 symmetrix-xl==0.1.1
ifneq ($(shell grep -s -m 1 -o avx512f /proc/cpuinfo),)
PEERS += symmetrix-xl-cpu-avx512==0.1.1
endif

files = $(shell find $(1) -type f -not -path '*/__pycache__/*')
KERNEL_SOURCES := CMakeLists.txt $(call files,kernels python/ictp/cartesian)
CXX_SOURCES := $(filter %.cpp %.h %.cl,$(call files,kernels lammps_plugin benchmarks tests))
ACTIVE := PATH="$$PWD/.venv/bin:$$PATH"
PIP := $(ACTIVE) .venv/bin/python -m pip
BUILD_OPTIONS := --no-build-isolation --config-settings build-dir=build/package \
	--config-settings cmake.define.CMAKE_COMPILE_WARNING_AS_ERROR=$(WERROR)

.PHONY: help setup demo test docs reference lint wheel bench sanitize gpu-tools gpu-drivers

help:
	@echo "make demo      train, deploy, and melt Ta-V-Cr-W in LAMMPS on two ranks"
	@echo "make test      run the tests"
	@echo "make setup     only set up .venv and the LAMMPS plugin, as the others do first"
	@echo "make docs      build the manual into build/docs/index.html"
	@echo "make reference write docs/reference/ anew from the code"
	@echo "make bench     measure speed and memory beside the peers"
	@echo "make gpu-tools add NVRTC and CUDA's headers, which check the GPU code without a GPU"
	@echo "make gpu-drivers check the GPU kernels with Intel's and Mesa's OpenCL"
	@echo "make lint      check the format and the types"
	@echo "make sanitize  run the plugin's tests under AddressSanitizer and UBSan"
	@echo "make wheel     build a wheel into dist/"

setup: .venv/package.stamp
	$(ACTIVE) ictp build-plugin -D ICTP_WERROR=$(WERROR)

demo: setup
	$(ACTIVE) bash examples/demo.sh

test: setup
	$(ACTIVE) python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder $(TESTS)

# From nothing, because Sphinx would not check the links of a page that has not changed.
docs: .venv/docs.stamp
	rm -rf build/docs
	$(ACTIVE) sphinx-build --quiet --fail-on-warning --conf-dir docs/tools . build/docs
	@echo "The manual is in build/docs/index.html."

reference: .venv/package.stamp
	$(ACTIVE) python docs/tools/reference.py

lint: .venv/package.stamp
	$(ACTIVE) ruff check .
	$(ACTIVE) ruff format --check .
	$(ACTIVE) mypy
	$(ACTIVE) mypy examples
	$(ACTIVE) clang-format --dry-run --Werror $(CXX_SOURCES)

wheel: .venv/package.stamp
	$(PIP) wheel $(BUILD_OPTIONS) --no-deps --wheel-dir dist .

bench: setup .venv-peers/peers.stamp
	$(ACTIVE) python -m benchmarks $(BENCH)

gpu-tools: .venv/package.stamp
	$(PIP) install --no-deps nvidia-cuda-nvrtc==13.0.88 nvidia-cuda-runtime==13.0.96

gpu-drivers: .venv/package.stamp
	$(ACTIVE) bash tests/gpu/other_drivers.sh

sanitize: setup
	$(ACTIVE) bash lammps_plugin/sanitize.sh .venv/bin/python

.venv/torch.stamp .venv-peers/torch.stamp:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "ictp needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install $(TORCH)
	touch $@

# Without build isolation, the objects in build/package serve the next build too. The dependencies
# follow apart, because one that comes as source needs its own build tools.
.venv/package.stamp: .venv/torch.stamp pyproject.toml $(KERNEL_SOURCES)
	$(PIP) install "scikit-build-core>=0.11" numpy cmake ninja
	$(PIP) install $(BUILD_OPTIONS) --no-deps --editable .
	$(PIP) install "ictp[lammps,dev]"
	touch $@

.venv/docs.stamp: .venv/package.stamp
	$(PIP) install "ictp[docs]"
	touch $@

.venv-peers/peers.stamp: .venv-peers/torch.stamp Makefile
	.venv-peers/bin/python -m pip install $(PEERS)
	touch $@
