"""Telling from a file's values that its unit or its sign is not the one assumed."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from ase import Atoms

from ictp.data.labels.units import ENERGIES, PRESSURES
from ictp.data.reporting.provenance import counted
from ictp.errors import ICTPError

GPA = PRESSURES["GPa"]
SINGLE_FRAME_FACTOR = 10  # one frame may pass the limit on the median stress by this much
LARGE_FORCE = 500.0  # eV/Å
_USUAL_STRESS = 3.0  # GPa


def labelled(frames: Sequence[Atoms], label: str) -> list[Atoms]:
    return [atoms for atoms in frames if label in atoms.calc.results]


def check_stress_size(frames: Sequence[Atoms], limit: float, unit: float) -> list[str]:
    """Refuse stresses far past `limit` GPa, and remark on a few. `unit` is the one assumed."""
    frames = labelled(frames, "stress")
    sizes = np.array([np.abs(atoms.calc.results["stress"]).max() / GPA for atoms in frames])
    if not sizes.any() or sizes.max() <= limit:
        return []
    median = np.median(sizes[sizes > 0])  # zeros are placeholders in any unit
    if median <= limit and sizes.max() <= SINGLE_FRAME_FACTOR * limit:
        return [
            f"the stress passes {limit:g} GPa in {counted((sizes > limit).sum(), 'frame')}, up to "
            f"{sizes.max():.0f} GPa in {frames[sizes.argmax()].info['source']}"
        ]
    index = int(np.argmax(sizes > (limit if median > limit else SINGLE_FRAME_FACTOR * limit)))
    written = np.median(sizes[sizes > limit]) * GPA / unit
    raise ICTPError(
        f"{frames[index].info['source']}: a stress of {sizes[index] * GPA:.4g} eV/Å^3 "
        f"({sizes[index]:.4g} GPa) is implausible. {_likely_unit(written, frames[index], limit)} "
        "If the stress is real, raise --max-stress."
    )


def _likely_unit(written: float, atoms: Atoms, limit: float) -> str:
    sizes = {name: written * PRESSURES[name] / GPA for name in ("GPa", "kbar", "bar", "Pa")}
    likely, *others = sorted(sizes, key=lambda name: abs(np.log(sizes[name] / _USUAL_STRESS)))
    text = f"The likely unit is {likely} (which makes it about {sizes[likely]:.3g} GPa)"
    text += "".join(f", or else {name}" for name in others if 0.1 < sizes[name] < limit)
    text += (
        f": give --stress-unit {likely}, and --stress-sign compression if compression is positive, "
        "as in VASP and LAMMPS."
    )
    if written / atoms.cell.volume / GPA < limit / 4:
        text += " If it is a virial in eV, name it with --virial-key."
    return text


def doubts(frames: Sequence[Atoms]) -> list[str]:
    """What looks wrong in the labels of one file, but may be meant."""
    found = [_energy_unit(labelled(frames, "energy")), _stress_sign(labelled(frames, "stress"))]
    found.append(_force_size(labelled(frames, "forces")))
    for label in ("energy", "forces", "stress"):
        many = [atoms for atoms in labelled(frames, label) if len(atoms) > 1]
        zeros = sum(not np.any(atoms.calc.results[label]) for atoms in many)
        # Symmetry makes the forces of a perfect crystal vanish, but hardly those of a whole file.
        if zeros and (label != "forces" or zeros == len(many)):
            found.append(
                f"the label {label} is exactly zero in {counted(zeros, 'frame')}. If that is a "
                "placeholder, remove it"
            )
    return [text for text in found if text]


def _force_size(frames: list[Atoms]) -> str | None:
    sizes = np.array([np.abs(atoms.calc.results["forces"]).max() for atoms in frames])
    if not (count := (sizes > LARGE_FORCE).sum()):
        return None
    return (
        f"a force passes {LARGE_FORCE:g} eV/Å in {counted(count, 'frame')}, up to "
        f"{sizes.max():.3g} in {frames[sizes.argmax()].info['source']}"
    )


def _energy_unit(frames: list[Atoms]) -> str | None:
    """Even with all its electrons, an atom lies above the Thomas-Fermi energy."""
    sample = frames[:: len(frames) // 100 + 1]
    bounds = [-0.7687 * ENERGIES["Hartree"] * (atoms.numbers ** (7 / 3)).sum() for atoms in sample]
    energies = [atoms.calc.results["energy"] for atoms in sample]
    if not sample or (ratio := np.median(np.divide(energies, bounds))) < 2:
        return None
    likely = next((unit for unit in ("kcal/mol", "kJ/mol") if ratio * ENERGIES[unit] < 1), "meV")
    return (
        f"the energies are {ratio:.0f} times lower than these atoms can have in eV. The likely "
        f"unit is {likely}: if so, give --energy-unit {likely}"
    )


def _stress_sign(frames: list[Atoms]) -> str | None:
    """Of two cells with the same atoms, the somewhat larger is nearly always the more tense."""
    groups = defaultdict(list)
    for atoms in frames[:: len(frames) // 5000 + 1]:
        point = atoms.cell.volume, atoms.calc.results["stress"][:3].sum()
        groups[np.sort(atoms.numbers).tobytes()].append(point)
    rises = []
    for points in groups.values():
        # Far past its equilibrium a solid gives way, so only the denser cells count.
        points.sort()
        dense = [point for point in points if point[0] < 1.4 * points[0][0]]
        pairs = zip(dense[: len(dense) // 2], dense[(len(dense) + 1) // 2 :], strict=True)
        rises += [large[1] > small[1] for small, large in pairs if large[0] > 1.01 * small[0]]
    if len(rises) < 4 or np.mean(rises) > 0.2:
        return None
    return (
        "the pressure rises with the volume, so the sign of the stress is probably wrong. See "
        "--stress-sign"
    )
