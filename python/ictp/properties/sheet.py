"""What one calculator gave for one element, alloy or phase."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ase import Atoms

from ictp.config.labeller import in_words
from ictp.errors import ICTPError
from ictp.properties.checks import Check, Term
from ictp.properties.probe import Probe


@dataclass
class Sheet:
    probe: Probe
    lattice: str | None = None
    values: dict[str, float | None] = field(default_factory=dict)  # None where it failed
    grades: dict[str, float] = field(default_factory=dict)
    curves: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    uncovered: set[str] = field(default_factory=set)  # keys of compositions beyond the data
    checks: dict[str, Check] = field(default_factory=dict)
    sites: int = 0  # of a phase's cell for point defects

    def put(self, key: str, value: float, *structures: Atoms) -> None:
        """Note a value, with the grade of the structures that it rests on."""
        if not np.isfinite(value):
            raise ICTPError("the result is not finite")
        self.values[key] = float(value)
        if (grade := self.probe.grade(*structures)) is not None:
            self.grades[key] = grade
        if not self.probe.covers(*structures):
            self.uncovered.add(key)

    def total(self, terms: Sequence[Term]) -> float:
        stresses = (
            np.dot(t.stress, self.probe.attached(t.atoms).get_stress())
            for t in terms
            if any(t.stress)
        )
        return float(
            sum(term.energy * self.probe.energy(term.atoms) for term in terms) + sum(stresses)
        )

    def claim(
        self,
        key: str,
        terms: Sequence[Term],
        tolerance: float = 0.0,
        share: float = 0.0,
        offset: float = 0.0,
    ) -> None:
        """Note a value that labels can check, to `tolerance` or to that `share` if it is more."""
        value = offset + self.total(terms)
        self.put(key, value, *(term.atoms for term in terms))
        self.checks[key] = Check(terms, float(max(tolerance, share * abs(value))), float(offset))

    def guesses(self, limit: float) -> set[str]:
        return self.uncovered | {key for key, grade in self.grades.items() if grade > limit}

    def draw(self, name: str, structures: list[Atoms], **columns: Any) -> None:
        """Note a curve, with a grade for each of its structures."""
        self.curves[name] = {key: np.asarray(column).tolist() for key, column in columns.items()}
        if self.probe.graded:
            self.curves[name]["grade"] = [self.probe.grade(atoms) for atoms in structures]

    @contextmanager
    def attempt(self, what: str, *keys: str) -> Iterator[None]:
        """A measurement that fails leaves a warning and no `keys`, and the others go on."""
        expected = ICTPError if self.probe.is_model else Exception  # a labeller may raise anything
        try:
            yield
        except expected as error:
            self.warnings.append(f"No result for {what}: {in_words(error)}.")
            for key in keys:
                self.values.setdefault(key, None)
