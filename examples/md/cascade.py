"""The Frenkel pairs, the highest grade and the energy balance of in.cascade. Draws cascade.png."""

import argparse
from pathlib import Path

import ase.io
import drawing
import numpy as np
import outputs
from ase import Atoms
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from ictp.errors import ICTPError


def occupancy(atoms: Atoms, sites: Atoms) -> np.ndarray:
    """The number of atoms in the Wigner-Seitz cell of each site, in an orthogonal box."""
    tree = KDTree(sites.get_scaled_positions() * sites.cell.lengths(), boxsize=sites.cell.lengths())
    return np.bincount(tree.query(atoms.positions)[1], minlength=len(sites))


def draw_defects(panel: Axes, sites: Atoms, counts: np.ndarray, title: str) -> None:
    """The whole cell, seen along x."""
    _, y, z = sites.positions.T
    empty = counts == 0
    panel.scatter(
        z[empty], y[empty], 45, "none", marker="s", edgecolors=drawing.CRYSTAL, label="Vacancy"
    )
    panel.scatter(z[counts > 1], y[counts > 1], 30, drawing.MELT, label="Interstitial")
    panel.set(xlim=(0, sites.cell[2, 2]), ylim=(0, sites.cell[1, 1]), aspect="equal")
    panel.set(xlabel="z (Å)", ylabel="y (Å)")
    panel.set_title(title, fontsize="medium")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where LAMMPS ran")
    parser.add_argument("--note", help="a second line for the title, such as the model's origin")
    arguments = parser.parse_args()
    table, frames = outputs.read_run(arguments.folder, "cascade")
    if not (path := arguments.folder / "sites.dump").is_file():
        raise ICTPError(f"There is no {path}, which in.cascade writes first.")
    (sites,) = ase.io.iread(path, ":", format="lammps-dump-text")
    counts = np.array([occupancy(atoms, sites) for atoms in frames])
    pairs, times = (counts == 0).sum(axis=1), outputs.at_frames(table, "time", frames)
    peak, highest = pairs.argmax(), table["grade"].argmax()

    title = f"A collision cascade in {len(sites):,} atoms of TaVCrW"
    title += f"\n{arguments.note}" if arguments.note else ""
    figure, axes = drawing.panels("abn;abg", title, (13, 4.8))
    for key, frame in (("a", peak), ("b", -1)):
        when = f"{times[frame]:.1f} ps: {pairs[frame]} Frenkel pairs"
        draw_defects(axes[key], sites, counts[frame], when)
    axes["b"].legend(frameon=False)
    axes["n"].plot(times[1:], pairs[1:], color=drawing.NEUTRAL)
    axes["n"].set(ylabel="Frenkel pairs", xscale="log", ylim=(0, None))
    axes["g"].plot(table["time"][1:], table["grade"][1:], color=drawing.NEUTRAL, linewidth=0.8)
    axes["g"].axhline(1, color=drawing.MELT, linestyle="--", linewidth=1)
    axes["g"].set(xlabel="Time (ps)", ylabel="Highest grade", xscale="log", ylim=(0, None))
    axes["n"].set_xlim(axes["g"].get_xlim())
    drawing.save(figure, arguments.folder / "cascade.png")

    print(f"Surviving Frenkel pairs: {pairs[-1]} after {times[-1]:.1f} ps", end=" ")
    print(f"(at most {pairs[peak]}, at {times[peak]:.2f} ps)")
    if np.ptp(pairs[times > 0.75 * times[-1]]) > max(1, 0.1 * pairs[-1]):
        print("  The count is still changing. Give a longer duration.")
    cells = round(np.cbrt(len(sites) / 2))
    border = np.abs(sites.get_scaled_positions() - 0.5).max(axis=1) > 0.5 - 1 / cells
    if (counts[:, border] == 0).any():  # interstitials glide that far at little energy
        print("  Recoils reached the cooled border, which biases the count. Give a larger size.")
    print(
        f"Highest grade: {table['grade'][highest]:.1f}, at {table['time'][highest]:.2f} ps", end=" "
    )
    print(f"({table['grade'][-1]:.1f} at the end; 1 is the edge of the training set)")
    leak = np.abs(table["energy"] - table["energy"][0]).max()
    print(f"The energy, with the heat taken out, stayed within {leak:.1f} eV.")


if __name__ == "__main__":
    outputs.run(main)
