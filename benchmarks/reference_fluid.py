"""Measure the excess free energy of the fluid to which `ictp melt` switches a melt.

It is the integral of (Z - 1) / x over the packing x, where Z is the pressure over the ideal gas's.
This shares no path with `ictp melt`, and takes LAMMPS's own `pair_style ufm`.

    python -m benchmarks.reference_fluid
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from ictp.plugin.lammps import find_lammps
from ictp.plugin.programs import run_program
from ictp.properties.melting.references import PACKING, REACH, STRENGTH
from ictp.properties.melting.traces import standard_error

_INPUT = """units lj
lattice sc {density}
region box block 0 {edge} 0 {edge} 0 {edge}
create_box 1 box
create_atoms 1 box
mass 1 1
pair_style ufm {reach}
pair_coeff * * {strength} 1
neighbor 0.8 bin
timestep 0.04
velocity all create 1 {seed}
fix move all gjf 1 1 2 {seed}
compute virial all pressure NULL virial
variable excess equal c_virial*vol/atoms
run 1000
fix table all ave/time 5 4 20 v_excess file table.txt format " %.10g"
run {steps}
"""


def excess(points: int, edge: int, steps: int) -> tuple[float, float]:
    """In kT for each atom, with its standard error."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    means, errors = [], []
    for seed, packing in enumerate(PACKING * (nodes + 1) / 2, 1):
        density = 2 * packing / np.pi**1.5
        text = _INPUT.format(
            density=density, edge=edge, reach=REACH, strength=STRENGTH, seed=seed, steps=steps
        )
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "in.fluid").write_text(text)
            run = run_program([find_lammps().executable, "-in", "in.fluid"], None, Path(name))
            run.check_returncode()
            series = np.loadtxt(Path(name) / "table.txt")[:, 1] / packing
        means.append(series.mean())
        errors.append(standard_error(series))
    weights *= PACKING / 2
    return float(weights @ means), float(np.linalg.norm(weights * errors))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=8)
    parser.add_argument("--edge", type=int, default=16, help="the cube root of the atoms")
    parser.add_argument("--steps", type=int, default=20_000)
    print("{:.4f} ± {:.4f} kT".format(*excess(**vars(parser.parse_args()))))
