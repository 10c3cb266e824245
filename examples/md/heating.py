"""Draw heating.png from a run of in.heating, and say whether and where the crystal melted."""

import argparse
from pathlib import Path

import drawing
import numpy as np
import outputs
from matscipy.neighbours import neighbour_list

from ictp.errors import ICTPError


def melting_frame(solid: np.ndarray) -> int | None:
    """The frame from which less than half is solid, if a crystal has turned into a melt."""
    if solid[0] < 0.8 or solid[-1] > 0.05:
        return None
    return int(np.flatnonzero(solid >= 0.5)[-1]) + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where LAMMPS ran")
    parser.add_argument("--must-melt", action="store_true", help="fail unless the crystal melted")
    parser.add_argument("--note", help="a second line for the title, such as the model's origin")
    arguments = parser.parse_args()
    table, frames = outputs.read_run(arguments.folder, "heating")
    temperatures = outputs.at_frames(table, "temperature", frames)
    solid = outputs.solid_fraction(frames)
    melted = melting_frame(solid)

    title = f"Heating {len(frames[0]):,} atoms of TaVCrW for {table['time'][-1]:.0f} ps"
    title += f"\n{arguments.note}" if arguments.note else ""
    figure, axes = drawing.panels("hvs;abg", title, (12, 7))
    enthalpy = table["enthalpy"] - table["enthalpy"][0]
    colours = np.interp(table["step"], outputs.at_frames(table, "step", frames), solid)
    for key, values, label in (
        ("h", enthalpy, "Enthalpy gained (eV/atom)"),
        ("v", table["volume"], "Volume (Å³/atom)"),
    ):
        axes[key].scatter(table["temperature"], values, 9, colours, cmap="coolwarm_r", clim=(0, 1))
        axes[key].set(xlabel="Temperature (K)", ylabel=label)
    axes["s"].plot(temperatures, solid, "o-", color=drawing.NEUTRAL, markersize=3, linewidth=1)
    axes["s"].set(xlabel="Temperature (K)", ylabel="Solid fraction", ylim=(-0.03, 1.03))
    first, last = f"Start, {temperatures[0]:.0f} K", f"End, {temperatures[-1]:.0f} K"
    drawing.draw_order(axes["a"], frames[0], first, key=False)
    drawing.draw_order(axes["b"], frames[-1], last)
    few = max(1, len(frames) // 20)
    drawing.draw_radial(axes["g"], {first: frames[:few], last: frames[-few:]})
    drawing.save(figure, arguments.folder / "heating.png")

    closest = min(neighbour_list("d", atoms, 3.0).min() for atoms in frames)
    print(f"The closest two atoms in {len(frames)} frames were {closest:.2f} Å apart.")
    print(f"The solid fraction went from {solid[0]:.0%} to {solid[-1]:.0%}.")
    if melted is not None:
        print(f"The crystal melted near {round(temperatures[melted], -1):.0f} K.")
        print("A heated perfect crystal overshoots: `ictp melt` gives the melting point.")
    elif arguments.must_melt:
        raise ICTPError("The run did not go from a crystal to a melt.")


if __name__ == "__main__":
    outputs.run(main)
