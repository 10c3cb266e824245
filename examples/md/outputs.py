"""Reading what the LAMMPS inputs write, and the statistics that the analyses share."""

import sys
from collections.abc import Callable
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from matscipy.neighbours import neighbour_list

from ictp.errors import ICTPError
from ictp.properties.melting.traces import standard_error

SOLID_ORDER = 7  # aligned neighbours from which an atom counts as crystalline
BLOCKS = 5  # the fewest samples that get an error

Table = dict[str, np.ndarray]


def read_table(path: Path) -> Table:
    """The columns that `fix ave/time` wrote, by name, with "step" among them."""
    lines = read_lines(path)
    if len(lines) < 2 + BLOCKS:
        raise ICTPError(f"{path} has too few rows to analyse. Run more steps.")
    names = ["step", *(word.removeprefix("v_") for word in lines[1].split()[2:])]
    try:
        return dict(zip(names, np.loadtxt(lines, unpack=True), strict=True))
    except ValueError as error:
        raise ICTPError(f"{path} is cut short or damaged: {error}") from None


def read_lines(path: Path) -> list[str]:
    if not path.is_file():
        raise ICTPError(f"There is no {path}. Name the folder in which LAMMPS ran.")
    return path.read_text().split("\n")[:-1]  # a running job may be halfway through a line


def read_run(folder: Path, name: str) -> tuple[Table, list[Atoms]]:
    """The table of NAME.txt, and the frames of NAME.dump."""
    table, dump = read_table(folder / f"{name}.txt"), folder / f"{name}.dump"
    if not dump.is_file():
        raise ICTPError(f"There is no {dump}. Name the folder in which LAMMPS ran.")
    try:
        frames = list(ase.io.iread(dump, ":", format="lammps-dump-text"))
    except (ValueError, IndexError) as error:
        raise ICTPError(f"{dump} is cut short or damaged: {error}") from None
    if len({len(atoms) for atoms in frames}) > 1:
        raise ICTPError(f"{dump} is cut short: its frames differ in size.")
    if len(frames) < 2:
        raise ICTPError(f"{dump} has too few frames to analyse. Run more steps.")
    return table, frames


def at_frames(table: Table, column: str, frames: list[Atoms]) -> np.ndarray:
    """A column of the table, at the steps of the frames."""
    return np.interp([atoms.info["timestep"] for atoms in frames], table["step"], table[column])


def local_order(atoms: Atoms) -> np.ndarray:
    return atoms.arrays["c_order"].ravel()


def is_solid(atoms: Atoms) -> np.ndarray:
    return local_order(atoms) >= SOLID_ORDER


def solid_fraction(frames: list[Atoms]) -> np.ndarray:
    return np.array([is_solid(atoms).mean() for atoms in frames])


def mean_and_error(series: np.ndarray) -> tuple[float, float]:
    """The mean of a correlated series, and its standard error."""
    return float(series.mean()), standard_error(series)


def radial_distribution(frames: list[Atoms], reach: float = 8.0) -> tuple[np.ndarray, np.ndarray]:
    """The distances (Å) and g(r) of all atoms alike."""
    edges = np.linspace(0, reach, 121)
    shells = 4 / 3 * np.pi * np.diff(edges**3)
    curves = [
        np.histogram(neighbour_list("d", atoms, reach), edges)[0]
        / (shells * len(atoms) ** 2 / atoms.get_volume())
        for atoms in frames
    ]
    return (edges[1:] + edges[:-1]) / 2, np.mean(curves, axis=0)


def run(main: Callable[[], None]) -> None:
    """Call a script's main function, and turn a user's mistake into one line."""
    try:
        main()
    except ICTPError as error:
        sys.exit(f"error: {error}")
