"""The panels that the analyses share."""

from pathlib import Path

import numpy as np
from ase import Atoms
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from outputs import local_order, radial_distribution

CRYSTAL, MELT, NEUTRAL = "#2b5fad", "#c8402f", "#444444"
ATOM_DIAMETER = 2.3  # Å
SLICE_DEPTH = 6.0  # Å


def panels(layout: str, title: str, size: tuple[float, float]) -> tuple[Figure, dict[str, Axes]]:
    """A figure with one panel for each letter of a layout such as "ab;cc"."""
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    axes = figure.subplot_mosaic(layout)
    for panel in axes.values():
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def cold_to_hot(count: int) -> np.ndarray:
    """That many colours, from the crystal's through grey to the melt's."""
    return LinearSegmentedColormap.from_list("", [CRYSTAL, NEUTRAL, MELT])(np.linspace(0, 1, count))


def legend_above(panel: Axes, columns: int = 1) -> None:
    panel.legend(frameon=False, ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 1))


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=100)
    print(f"Wrote {path}")


def draw_atoms(
    panel: Axes,
    atoms: Atoms,
    values: np.ndarray,
    colours: str | Colormap,
    limits: tuple[float, float],
) -> EllipseCollection:
    """A slice of the cell seen along x, with z to the right, coloured by a value for each atom."""
    lengths = atoms.cell.lengths()
    positions = atoms.get_scaled_positions() * lengths
    depth = positions[:, 0]
    shown = np.argsort(depth)[: np.count_nonzero(depth < SLICE_DEPTH)]
    discs = EllipseCollection(
        ATOM_DIAMETER,
        ATOM_DIAMETER,
        0,
        units="xy",
        offsets=positions[shown][:, [2, 1]],
        offset_transform=panel.transData,
        array=values[shown],
        cmap=colours,
        clim=limits,
        edgecolors="#222222",
        linewidths=0.4,
    )
    panel.add_collection(discs)
    panel.set(xlim=(-1.5, lengths[2] + 1.5), ylim=(-1.5, lengths[1] + 1.5), aspect="equal")
    panel.set_axis_off()
    return discs


def draw_order(panel: Axes, atoms: Atoms, title: str, key: bool = True) -> None:
    """A snapshot in which the crystal is blue and the melt is red."""
    discs = draw_atoms(panel, atoms, local_order(atoms), "coolwarm_r", (0, 14))
    panel.set_title(title, fontsize="medium")
    if key:
        panel.figure.colorbar(discs, ax=panel, shrink=0.8, label="Aligned neighbours")


def draw_radial(panel: Axes, curves: dict[str, list[Atoms]]) -> None:
    """g(r) of two named sets of frames, the colder first."""
    for (label, frames), colour in zip(curves.items(), (CRYSTAL, MELT), strict=True):
        panel.plot(*radial_distribution(frames), color=colour, label=label)
    panel.set(xlabel="Distance (Å)", ylabel="Radial distribution g(r)", xlim=(1.5, 8))
    panel.legend(frameon=False)
