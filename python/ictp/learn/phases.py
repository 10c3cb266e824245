"""Checking the model's values for the given phases against labels of the cells behind them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any, NamedTuple

from ase import Atoms

from ictp.calculator import ICTPCalculator
from ictp.config.learning import LearnConfig
from ictp.data.labelling.by_files import same_structure
from ictp.errors import ICTPError
from ictp.learn.folder import LearnFolder, LearnRecord
from ictp.properties.checks import Check, Term, for_labelling
from ictp.properties.phases import holes
from ictp.properties.phases.phase import primitive_cell
from ictp.properties.phases.survey import survey_phases
from ictp.properties.probe import Probe
from ictp.properties.quantities import GROUPS, quantity_of
from ictp.properties.sheet import Sheet
from ictp.structures.symmetry import Symmetry
from ictp.train.fitting.differences import Difference

_MOST_SHARE = 0.45  # of the labels that is kept for the checks
_FEWEST_LABELS = 25  # of a run that can spare some for them
_MOST_PHASES, _MOST_SEEDS = 12, 60
_LOW_PRESSURE = 1.0  # GPa. The phases are checked at none, so the run must come this near
_TRIES = 4  # for which one value's cells are labelled anew
_LEAST_RISE = 2.0  # of the energy from one squeezed volume to the next; real crystals have over 3
_SQUEEZED_WEIGHT = 0.1  # in the ordinary loss, where its huge forces would crowd out the others


class Finding(NamedTuple):
    phase: str
    key: str
    model: float
    labeller: float | None  # None if its cells have no labels
    check: Check  # with the cells as the present model has them

    @property
    def is_hole(self) -> bool:
        return self.key.startswith(holes.PREFIX)

    @property
    def miss(self) -> float:
        """In tolerances. A state above the crystal passes, and one below needs a label's word."""
        if self.is_hole and self.model > -holes.DEPTH:
            return 0.0
        if self.labeller is None:
            return float("inf") if self.is_hole else 0.0
        return abs(self.model - self.labeller) / self.check.tolerance

    def describe(self) -> str:
        _, unit, decimals = quantity_of(self.key)
        text = f"{self.key} of {self.phase} is {self.model:.{decimals}f} {unit}"
        return text + (
            ""
            if self.labeller is None
            else f", and by its last labels {self.labeller:.{decimals}f}"
        )


def ordered_phases(seeds: Sequence[Atoms]) -> dict[str, Atoms]:
    """The primitive cells of the distinct crystals among the seeds, by their names."""
    phases: dict[str, Atoms] = {}
    for seed in seeds[:_MOST_SEEDS]:
        with suppress(ICTPError):
            atoms = primitive_cell(seed)
            formula, symmetry = (
                atoms.get_chemical_formula("metal", empirical=True),
                Symmetry.of(atoms),
            )
            name = f"{formula} ({symmetry.group})"
            if len(phases.get(name, atoms)) != len(atoms):  # another polytype
                name = f"{formula} ({symmetry.group}, {len(atoms)} atoms)"
            phases.setdefault(name, atoms)
    return phases


class PhaseChecks:
    """The record keeps each check with the numbers of its frames. All of them are fitted."""

    def __init__(
        self, folder: LearnFolder, record: LearnRecord, config: LearnConfig, seeds: Sequence[Atoms]
    ) -> None:
        self.folder, self.record, self.config = folder, record, config
        self.given = ordered_phases(seeds)
        is_wanted = config.defects and config.max_labels >= _FEWEST_LABELS
        fitting = [item for item in self.given.items() if 2 * len(item[1]) < config.max_atoms]
        is_wanted &= config.pressures[0] <= _LOW_PRESSURE
        self.phases = dict(fitting[:_MOST_PHASES]) if is_wanted else {}
        self._surveyed: tuple[bytes, dict[str, Sheet]] = b"", {}
        # For the crystal, its strains, faults and surfaces, and then its point defects. Some will
        # need new labels.
        usual = sum(
            16 + (len(Symmetry.of(one).sites) + 1) * len(set(one.numbers))
            for one in self.phases.values()
        )
        self.reserve = int(min(1.2 * usual, _MOST_SHARE * config.max_labels))

    def sheets(self) -> dict[str, Sheet]:
        """Those of the folder's model."""
        if self.phases and (content := self.folder.model.read_bytes()) != self._surveyed[0]:
            model = ICTPCalculator(self.folder.model, dtype="float64", threads=self.config.threads)
            groups = set(GROUPS) - {"phonons"}
            found = survey_phases(Probe(model, True), self.phases, groups, self.config.max_atoms)
            self._surveyed = content, found
        return self._surveyed[1]

    def findings(self, labelled: Mapping[int, Atoms]) -> list[Finding]:
        """The present model's values, each beside that of the latest labels for it."""
        latest = {(one["phase"], one["key"]): c for one, c in self._labelled_checks(labelled)}
        found = []
        for name, sheet in self.sheets().items():
            for key, check in sheet.checks.items():
                value, old = sheet.values[key] or 0.0, latest.get((name, key))
                if old and key.startswith("interstitial"):  # this search may have missed that one
                    value = min(value, sheet.total(old.terms))
                if key != "above_hull" or value > 1e-6:
                    by_labels = old.labelled_value() if old else None
                    found.append(Finding(name, key, value, by_labels, check))
        return found

    def faults(self, findings: Sequence[Finding]) -> list[str]:
        lost = [
            f"{key} of {name} cannot be computed"
            for name, sheet in self.sheets().items()
            for key, value in sheet.values.items()
            if value is None
        ]
        worst = sorted((one for one in findings if one.miss > 1), key=lambda one: -one.miss)
        return lost + [f.describe() for f in worst]

    def differences(self, labelled: Mapping[int, Atoms]) -> list[Difference]:
        found = []
        for _, check in self._labelled_checks(labelled):
            frames, energies, stresses = zip(*check.terms, strict=True)
            found.append(Difference(frames, energies, stresses, check.tolerance))
        return found

    @property
    def frames(self) -> set[int]:
        return {number for stored in self.record.checks for number, *_ in stored["terms"]}

    def plan(
        self, findings: Sequence[Finding], labelled: Mapping[int, Atoms], most: int, all_again: bool
    ) -> list[Atoms]:
        """Up to `most` frames to label, for the values that are unchecked or off, the worst first.

        Their checks go into the record, so the frames must be asked for next.
        """

        def is_due(one: Finding) -> bool:
            tries = sum((c["phase"], c["key"]) == one[:2] for c in self.record.checks)
            if any(any(term.stress) for term in one.check.terms) and not has_stress:
                return False
            if one.labeller is None and tries >= 2:  # the labeller fails on its cells
                return False
            if one.is_hole:
                return one.miss > 1 or (
                    not tries and one.model < _LEAST_RISE * _looser(one, findings)
                )
            return all_again or (tries < _TRIES and (one.labeller is None or one.miss > 1))

        has_stress = any("stress" in atoms.calc.results for atoms in labelled.values())
        first = self.record.asked + 1
        new: dict[int, Atoms] = {}  # by the identity of their cells
        for one in sorted(filter(is_due, findings), key=self._urgency):
            wanted, terms = dict(new), []
            for term in one.check.terms:
                # An energy at rest changes only to second order, so an earlier label may serve.
                like = (n for n, old in labelled.items() if same_structure(old, term.atoms))
                number = None if any(term.stress) else next(like, None)
                if number is None:
                    wanted.setdefault(id(term.atoms), _frame(term.atoms, one))
                    number = first + list(wanted).index(id(term.atoms))
                terms.append([number, float(term.energy), [*map(float, term.stress)]])
            stored = {"phase": one.phase, "key": one.key, "terms": terms}
            if len(wanted) <= most and not any(
                stored.items() <= c.items() for c in self.record.checks
            ):
                new, limits = wanted, {"tolerance": one.check.tolerance, "offset": one.check.offset}
                self.record.checks.append(stored | limits)
        return list(new.values())

    def _urgency(self, one: Finding) -> tuple[float, int]:
        """Among those that are not off, the phases take turns, each in the order of its survey."""
        return -one.miss, list(self.sheets()[one.phase].checks).index(one.key)

    def _labelled_checks(self, labelled: Mapping[int, Atoms]) -> list[tuple[dict[str, Any], Check]]:
        if not self.record.checks:
            return []
        asked, found = self.folder.asked_frames(self.record), []
        for stored in self.record.checks:
            if all(number in labelled for number, *_ in stored["terms"]):
                terms = [
                    Term(asked[n], *factors).of(labelled[n]) for n, *factors in stored["terms"]
                ]
                check = Check(terms, stored["tolerance"], stored["offset"])
                if check.labelled_value() is not None:
                    found.append((stored, check))
        return found


def _looser(hole: Finding, findings: Sequence[Finding]) -> float:
    """The highest of the lowest energies at larger volumes."""
    before = takewhile(lambda one: one is not hole, findings)
    return max((one.model for one in before if one.is_hole and one.phase == hole.phase), default=0)


def _frame(atoms: Atoms, finding: Finding) -> Atoms:
    frame = for_labelling(atoms)
    frame.info = {"config_type": "check"}
    if atoms is finding.check.terms[0].atoms and finding.is_hole:
        frame.info["weight"] = _SQUEEZED_WEIGHT
    return frame
