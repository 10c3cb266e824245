"""All measurements of one calculator, for each element, each pair and the alloy of all."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from ictp.properties import crystals as bulk
from ictp.properties.alloys import measure_alloy
from ictp.properties.crystals import Crystal
from ictp.properties.defects import measure_interstitials, measure_migration, measure_vacancy
from ictp.properties.dimer import measure_dimer
from ictp.properties.elastic import measure_elastic
from ictp.properties.holes import look_for_holes
from ictp.properties.phonons import measure_phonons
from ictp.properties.planes import measure_fault, measure_surfaces
from ictp.properties.probe import Probe
from ictp.properties.quantities import FEW_ELEMENTS, GROUPS, RIVALS, SERVED
from ictp.properties.sheet import Sheet

_MEASUREMENTS: dict[str, Callable[[Sheet, Crystal], None]] = {
    "elastic": lambda sheet, crystal: measure_elastic(sheet, crystal.atoms),
    "vacancy": measure_vacancy,
    "migration": measure_migration,
    "interstitials": measure_interstitials,
    "surfaces": measure_surfaces,
    "fault": measure_fault,
    "phonons": measure_phonons,
}


@dataclass(frozen=True)
class SurveyPlan:
    elements: Sequence[str]
    groups: Collection[str] = GROUPS
    # By element, or by alloy as in "Ta-W". None asks for no crystal, and no entry for a choice.
    lattices: Mapping[str, str | None] = field(default_factory=dict)
    guess_above: float = 1.0
    reach: float = 6.0  # Å, of the dimer's curve
    all_pairs: bool = False

    @property
    def systems(self) -> list[str]:
        """The names of the elements, then those of the alloys."""
        count = len(self.elements)
        smallest = 2 if self.all_pairs or count <= FEW_ELEMENTS else count
        sizes = sorted({smallest, max(count, 2)}) if "alloys" in self.groups else []
        alloys = (members for size in sizes for members in combinations(self.elements, size))
        return [*self.elements, *map("-".join, alloys)]


def survey(
    probe: Probe, plan: SurveyPlan, announce: Callable[[str], None] = lambda name: None
) -> dict[str, Sheet]:
    """A sheet for each of the plan's systems. `announce` hears each name as its turn comes."""
    sheets: dict[str, Sheet] = {}
    crystals: dict[str, Crystal] = {}
    for name in plan.systems:
        announce(name)
        sheet = sheets[name] = Sheet(probe)
        members = name.split("-")
        if len(members) == 1:
            if crystal := _element(sheet, name, plan):
                crystals[name] = crystal
        elif all(member in crystals for member in members):
            own = {member: crystals[member] for member in members}
            usual = [each for each in SERVED if any(one.name == each for one in own.values())]
            asked = plan.lattices.get(name, "")
            measure_alloy(sheet, own, [] if asked is None else [asked] if asked else usual)
        if "dimer" in plan.groups and len(members) <= 2:
            measure_dimer(sheet, [members[0], members[-1]], plan.reach)
    return sheets


def _element(sheet: Sheet, symbol: str, plan: SurveyPlan) -> Crystal | None:
    is_gas = bulk.natural_state(symbol) in ("diatom", "atom")
    asked = plan.lattices.get(symbol, None if is_gas else "")
    if asked is None:
        return None
    names = RIVALS if "lattices" in plan.groups else (asked,) if asked else SERVED
    found = bulk.find_crystals(sheet, symbol, names)
    sheet.lattice = asked or bulk.choose_lattice(sheet.probe, symbol, found, plan.guess_above)
    if sheet.lattice not in found:
        return None
    crystal = found[sheet.lattice]
    natural = bulk.natural_state(symbol)
    if not asked and natural != crystal.name:
        why = f"{symbol} is {natural} in nature" if natural in SERVED else "no lattice is its own"
        sheet.warnings.append(f"Measured as {crystal.name}, though {why}. --lattice chooses one.")
    bulk.measure_size(sheet, crystal)
    if "lattices" in plan.groups:
        sheet.values |= {f"energy_{name}": None for name in names if name not in found}
        bulk.measure_lattices(sheet, crystal, found)
        if sheet.probe.is_model:
            look_for_holes(sheet, {name: found[name] for name in SERVED if name in found})
    for group, measure in _MEASUREMENTS.items():
        if group in plan.groups:
            measure(sheet, crystal)
    return crystal
