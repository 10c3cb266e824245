"""NEP as a pair style: the LAMMPS plugin of NEPAdapters, built from its source on PyPI."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

from ictp.plugin.lammps import find_headers, find_lammps
from ictp.plugin.mpi import find_mpi_headers

VERSION = "1.0.3"
# The record that LAMMPS takes from a plugin. Its header is not among those that LAMMPS installs.
PLUGIN_HEADER = """
typedef void* lammpsplugin_factory1(void*);
struct lammpsplugin_t {
  const char *version, *style, *name, *info, *author;
  struct { lammpsplugin_factory1* v1; } creator;
  void* handle;
};
typedef void (*lammpsplugin_regfunc)(lammpsplugin_t*, void*);
"""


def nep_plugin(folder: Path) -> Path:
    """The plugin, compiled for this processor. It is built once, and kept in `folder`."""
    build = folder / "build"
    plugin = build / "frontends" / "lammps" / "nepadapterscpuplugin.so"
    if plugin.exists():
        return plugin
    print("Building NEP's plugin, once.", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    download = ["download", "--no-deps", "--no-build-isolation", "--no-binary", "nep-adapters"]
    _run(sys.executable, "-m", "pip", *download, "--dest", folder, f"nep-adapters=={VERSION}")
    with tarfile.open(folder / f"nep_adapters-{VERSION}.tar.gz") as archive:
        archive.extractall(folder, filter="data")

    lammps = find_lammps()
    headers = find_headers(lammps)
    mpi_headers = find_mpi_headers(lammps.mpi, lammps.executable, headers, None)
    tree = folder / "lammps"  # its build wants the headers in src/
    shutil.rmtree(tree, ignore_errors=True)
    shutil.copytree(headers, tree / "src")
    (tree / "src" / "lammpsplugin.h").write_text(PLUGIN_HEADER)
    (tree / "src" / "version.h").write_text(f'#define LAMMPS_VERSION "{lammps.version}"\n')
    options = {
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_CXX_FLAGS": f'-I"{mpi_headers}" -DMPICH_SKIP_MPICXX -DOMPI_SKIP_MPICXX',
        "CMAKE_DISABLE_FIND_PACKAGE_MPI": "ON",  # it takes that of the LAMMPS that loads it
        "NEP_ADAPTERS_BUILD_TESTS": "OFF",
        "NEP_ADAPTERS_CPU_ENABLE_NATIVE_ARCH": "ON",
        "NEP_ADAPTERS_ENABLE_CUDA": "OFF",
        "NEP_ADAPTERS_ENABLE_LAMMPS": "ON",
        "NEP_ADAPTERS_LAMMPS_SOURCE_DIR": tree,
    }
    definitions = (f"-D{name}={value}" for name, value in options.items())
    _run("cmake", "-S", folder / f"nep_adapters-{VERSION}", "-B", build, *definitions)
    _run("cmake", "--build", build, "--target", plugin.stem)
    return plugin


def _run(*command: str | Path) -> None:
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        raise RuntimeError(f"NEP's plugin could not be built:\n{done.stdout[-3000:]}")
