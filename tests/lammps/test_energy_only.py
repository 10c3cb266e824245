"""Newer versions of LAMMPS tell a pair style when they want the energy alone."""

import re

import pytest

from ictp.plugin.lammps import find_headers
from ictp.plugin.mpi import find_mpi_headers
from lammps_helpers import alloy, load, value
from lammps_session import compile_cpp, lammps

# Loading this plugin evaluates the pair style as their fix atom/swap does, and then as usual.
PROBE = """
#include <cmath>
#include "atom.h"
#include "comm.h"
#include "force.h"
#include "lammps.h"
#include "pair.h"
extern "C" void lammpsplugin_init(LAMMPS_NS::LAMMPS* lmp, void*, void*) {
  for (int flags : {0x05, 0x01}) {
    for (int i = 0; i < lmp->atom->nlocal; ++i) lmp->atom->f[i][0] = 0;
    lmp->force->pair->compute(flags, 0);
    double own[2] = {lmp->force->pair->eng_vdwl, 0}, all[2];
    for (int i = 0; i < lmp->atom->nlocal; ++i) own[1] += std::abs(lmp->atom->f[i][0]);
    MPI_Allreduce(own, all, 2, MPI_DOUBLE, MPI_SUM, lmp->world);
    if (lmp->comm->me == 0) fprintf(lmp->screen, "probe %.17g %.17g\\n", all[0], all[1]);
  }
}
"""


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    headers = find_headers(lammps())
    folders = headers, find_mpi_headers(lammps().mpi, lammps().executable, headers, None)
    path = tmp_path_factory.mktemp("probe") / "probe.so"
    return compile_cpp(
        path, PROBE, "-shared", "-fPIC", "-DMPICH_SKIP_MPICXX", *(f"-I{f}" for f in folders)
    )


@pytest.mark.parametrize("name", ["guarded", "one layer", "three layers"])
def test_the_backward_pass_is_skipped(lmp, models, name, probe):
    load(lmp, alloy())
    lmp.send(models(name).pair("engine native device cpu"), "run 0")
    alone, usual = re.findall(r"probe (\S+) (\S+)", lmp.send(f"plugin load {probe}"))
    assert float(alone[0]) == pytest.approx(value(lmp, "pe"), abs=1e-9) == float(usual[0])
    assert float(alone[1]) == 0 < float(usual[1])
