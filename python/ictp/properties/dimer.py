"""The energy of two atoms against their distance."""

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from scipy.optimize import minimize_scalar

from ictp.errors import ICTPError
from ictp.properties.holes import DEPTH, deepest_dip
from ictp.properties.probe import in_vacuum
from ictp.properties.sheet import Sheet

_SHORTEST_BOND = 0.5  # of the sum of the covalent radii. Cr2 has 0.6


def measure_dimer(sheet: Sheet, pair: list[str], reach: float) -> None:
    """Up to `reach` Å. Only the model is searched for holes, at distances that DFT may refuse."""
    probe = sheet.probe
    shortest = _SHORTEST_BOND * sum(covalent_radii[atomic_numbers[symbol]] for symbol in pair)
    with sheet.attempt("the dimer", "dimer_length", "dimer_energy"):
        free = [in_vacuum([symbol]) for symbol in pair]
        apart = sum(map(probe.energy, free))

        def energy(distance: float) -> float:
            return probe.energy(in_vacuum(pair, distance)) - apart

        distances = np.arange(shortest, reach + 0.2, 0.04 if probe.is_model else 0.1)
        energies = np.array([energy(distance) for distance in distances])
        dimers = [in_vacuum(pair, distance) for distance in distances]
        sheet.draw("dimer", dimers, distance=distances, energy=energies)
        middle = energies[1:-1]
        wells = 1 + np.flatnonzero((middle < energies[:-2]) & (middle <= energies[2:]))
        bottom = wells[energies[wells].argmin()] if len(wells) else len(energies) - 1
        if probe.is_model:
            closer = np.arange(distances[bottom], 0.3, -0.04)
            place, depth = deepest_dip(np.array([energy(distance) for distance in closer]))
            if depth > 2 * DEPTH:
                sheet.warnings.append(
                    f"Hole: the dimer's energy falls by {depth:.1f} eV as its atoms close in to "
                    f"{closer[place]:.2f} Å."
                )
        if not len(wells) or energies[bottom] > -1e-4:
            raise ICTPError("it is not bound")
        around = distances[[bottom - 1, bottom + 1]]
        best = minimize_scalar(energy, bounds=around, method="bounded", options={"xatol": 1e-3})
        sheet.put("dimer_length", best.x, in_vacuum(pair, best.x))
        sheet.put("dimer_energy", -best.fun, in_vacuum(pair, best.x), *free)
        if (hump := deepest_dip(energies[bottom:])[1]) > 2 * DEPTH:
            sheet.warnings.append(f"The dimer has a hump of {hump:.1f} eV outside its well.")
