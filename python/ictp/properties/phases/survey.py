"""All measurements of the model on the user's phases."""

from collections.abc import Callable, Collection, Mapping

from ase import Atoms

from ictp.properties.phases import energies, holes, planes, points, vibrations
from ictp.properties.phases.elastic import measure_elastic
from ictp.properties.phases.phase import Phase, measure_size
from ictp.properties.probe import Probe
from ictp.properties.quantities import GROUPS
from ictp.properties.sheet import Sheet

_DEFECTS: dict[str, Callable[[Sheet, Phase], None]] = {
    "vacancy": points.measure_vacancies,
    "antisites": points.measure_antisites,
    "fault": planes.measure_faults,
    "interstitials": points.measure_interstitials,
    "surfaces": planes.measure_surfaces,
}


def survey_phases(
    probe: Probe,
    seeds: Mapping[str, Atoms],
    groups: Collection[str] = GROUPS,
    most_atoms: int | None = None,
    announce: Callable[[str], None] = lambda name: None,
) -> dict[str, Sheet]:
    """With `most_atoms`, no cell is larger, and no element is measured that is not given."""
    sheets, phases = {name: Sheet(probe) for name in seeds}, {}
    for name, sheet in sheets.items():
        announce(name)
        with sheet.attempt("the crystal", "volume"):
            phases[name] = Phase.at_rest(probe, seeds[name], most_atoms)
            _measure(sheet, phases[name], groups)
    if "lattices" in groups:
        symbols = {symbol for phase in phases.values() for symbol in phase.elements}
        states = {s: energies.element_states(probe, phases, s) for s in symbols if not most_atoms}
        for name, phase in phases.items():
            energies.measure_hull(sheets[name], phase, phases)
            if states:
                energies.measure_formation(sheets[name], phase, states)
    return sheets


def _measure(sheet: Sheet, phase: Phase, groups: Collection[str]) -> None:
    sheet.lattice, sheet.sites = phase.symmetry.group, len(phase.block)
    measure_size(sheet, phase, measure_elastic(sheet, phase) if "elastic" in groups else None)
    if "lattices" in groups:
        holes.look_for_holes(sheet, phase)
    if "phonons" in groups:
        vibrations.measure_phonons(sheet, phase)
    wanted = [measure for group, measure in _DEFECTS.items() if group in groups]
    if wanted and holes.is_stable(sheet, phase):  # or else a defect would release the distortion
        for measure in wanted:
            measure(sheet, phase)
