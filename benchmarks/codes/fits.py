"""Fitting ictp and POD to a set of one element. Each fills an empty folder."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.codes.lammps import Session
from ictp import read_frames
from ictp.deploy import deploy
from ictp.train import train

_BODIES = ("three", "four", "five", "six", "seven")


def ictp(path: str, folder: str, **settings: Any) -> Iterator[float]:
    """Writes model.pt, and yields the CPU seconds of the training."""
    before = time.process_time()
    if train({"train": path, "out": folder, "threads": 1, "cool_down": True, **settings}):
        raise RuntimeError("The training was interrupted.")
    seconds = time.process_time() - before
    deploy(Path(folder, "model.ckpt"))
    yield seconds


def pod(
    path: str, folder: str, cutoff: float, radial: list[int], angular: list[int]
) -> Iterator[None]:
    """Writes shape.pod and fit_coefficients.pod.

    `radial` counts the functions of two, three, ... bodies, and `angular` starts at three bodies.
    """
    frames = read_frames(Path(path))
    data = Path(folder, "data")
    data.mkdir()
    with (data / "train.xyz").open("w") as file:  # fitpod reads only this layout
        for atoms in frames:
            cell = " ".join(map(str, atoms.cell.array.ravel()))
            columns = "Properties=species:S:1:pos:R:3:forces:R:3"
            energy = atoms.get_potential_energy()
            stress = " ".join("0" * 9)  # it must be there, and has no weight
            header = f'Lattice="{cell}" {columns} energy={energy} stress="{stress}" pbc="T T T"'
            print(len(atoms), header, sep="\n", file=file)
            for atom, force in zip(atoms, atoms.get_forces(), strict=True):
                print(atom.symbol, *atom.position, *force, file=file)
    shape = [f"species {frames[0].symbols[0]}", "pbc 1 1 1", "rin 1.0", f"rcut {cutoff}"]
    shape += ["bessel_polynomial_degree 4", "inverse_polynomial_degree 8"]
    shape.append(f"twobody_number_radial_basis_functions {radial[0]}")
    absent = [0] * len(_BODIES)
    for body, count, degree in zip(_BODIES, radial[1:] + absent, angular + absent, strict=False):
        shape.append(f"{body}body_number_radial_basis_functions {count}")
        shape.append(f"{body}body_angular_degree {degree}")
    job = ["file_format extxyz", "file_extension xyz", 'path_to_training_data_set "data"']
    job += ["fitting_weight_energy 100", "fitting_weight_force 1", "basename_for_output_files fit"]
    job += ["fitting_regularization_parameter 1e-10", "precision_for_pod_coefficients 12"]
    for name, lines in (("shape.pod", shape), ("job.pod", job)):
        Path(folder, name).write_text("\n".join(lines) + "\n")
    with Session() as session:
        session.send(f'shell cd "{folder}"', "units metal", "fitpod shape.pod job.pod")
    yield None
