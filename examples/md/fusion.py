"""The enthalpy of fusion and the volume change from a run of in.fusion. Draws fusion.png."""

import argparse
from pathlib import Path

import drawing
import numpy as np
import outputs
from ase import units

from ictp.errors import ICTPError


def difference(crystal: np.ndarray, melt: np.ndarray) -> np.ndarray:
    """Melt minus crystal, and its standard error."""
    (low, low_error), (high, high_error) = map(outputs.mean_and_error, (crystal, melt))
    return np.array([high - low, np.hypot(low_error, high_error)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(), help="where LAMMPS ran")
    folder = parser.parse_args().folder
    crystal, crystal_frames = outputs.read_run(folder, "crystal")
    melt, melt_frames = outputs.read_run(folder, "melt")

    title = f"Crystal and melt at {crystal['temperature'].mean():.0f} K"
    figure, axes = drawing.panels("abg", title, (12, 3.8))
    drawing.draw_order(axes["a"], crystal_frames[-1], "Crystal", key=False)
    drawing.draw_order(axes["b"], melt_frames[-1], "Melt")
    drawing.draw_radial(axes["g"], {"Crystal": crystal_frames, "Melt": melt_frames})
    drawing.save(figure, folder / "fusion.png")
    if outputs.solid_fraction(crystal_frames).min() < 0.7:
        raise ICTPError("The crystal began to melt. Lower T, or use a larger cell.")
    if outputs.solid_fraction(melt_frames).max() > 0.15:
        raise ICTPError("The melt is partly crystalline. Raise T, or prepare for more steps.")

    heat = difference(crystal["enthalpy"], melt["enthalpy"])
    molar = heat * units.mol / units.kJ
    volume = crystal["volume"].mean()
    swelling = 100 * difference(crystal["volume"], melt["volume"]) / volume
    print(f"Enthalpy of fusion: {heat[0]:.4f} ± {heat[1]:.4f} eV/atom", end=" ")
    print(f"({molar[0]:.1f} ± {molar[1]:.1f} kJ/mol)")
    print(f"Volume change: {swelling[0]:.2f} ± {swelling[1]:.2f}%", end=" ")
    print(f"(from {volume:.2f} to {melt['volume'].mean():.2f} Å³/atom)")


if __name__ == "__main__":
    outputs.run(main)
