"""The report on a model: the record that is printed as JSON, and from which all else is drawn."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.data import chemical_symbols
from tqdm import tqdm

from ictp.calculator import ICTPCalculator
from ictp.deploy.loading import describe_file
from ictp.errors import ICTPError
from ictp.model.coverage import Coverage
from ictp.properties.phases.entry import misses, phase_entry
from ictp.properties.phases.labels import ByCalculator, Labeller, labelled_values
from ictp.properties.phases.survey import survey_phases
from ictp.properties.probe import Probe
from ictp.properties.quantities import GROUPS, QUANTITIES, SERVED, phase_keys, quantity_of
from ictp.properties.references import Reference, elements_of
from ictp.properties.sheet import Sheet
from ictp.properties.survey import SurveyPlan, survey

Report = dict[str, Any]


def guess_limit(scale: Sequence[Mapping[str, float]] | None) -> float:
    """The grade above which a value is a guess, from the rows of `Grade.scale`.

    It is twice the grade that 99% of the validation atoms stay below, and at most 1, which is the
    edge of the training set. A scale from few atoms has only its highest grade for that.
    """
    high = next((row["grade"] for row in scale or () if row["quantile"] >= 0.99), 1.0)
    return min(2 * high, 1.0)


def make_report(
    model: str | Path,
    *,
    elements: Sequence[str] = (),
    groups: Collection[str] = GROUPS,
    lattices: Sequence[str] = (),
    labeller: Calculator | None = None,
    references: Mapping[str, Reference] | None = None,
    threads: int = 1,
    all_pairs: bool = False,
    phases: Mapping[str, Atoms] | None = None,
    by_files: Labeller | None = None,
) -> Report:
    """`lattices` are words such as "fcc" or "Ti=bcc", and `references` go by their titles.

    With `phases`, only the `elements` that are named are measured beside them.
    """
    facts = describe_file(model)
    calculator = ICTPCalculator(model, dtype="float64", threads=threads)
    known = [chemical_symbols[number] for number in calculator.atomic_numbers]
    phases = phases or {}
    asked = dict.fromkeys([*elements, *(s for atoms in phases.values() for s in atoms.symbols)])
    if unknown := [symbol for symbol in asked if symbol not in known]:
        raise ICTPError(f"The model has {', '.join(known)}, but not {', '.join(unknown)}.")
    limit = guess_limit(facts.get("grade_scale"))
    chosen = list(dict.fromkeys(elements)) or ([] if phases else known)
    plan = SurveyPlan(chosen, groups, {}, limit, calculator.cutoff, all_pairs)
    plan = replace(plan, lattices=_asked_lattices(lattices, plan.systems))
    coverage = Coverage.from_record(facts["coverage"]) if "coverage" in facts else None
    probe = Probe(calculator, True, facts["grade"], facts.get("exact_atoms", ()), coverage)
    sheets = _with_progress("model", probe, plan)
    labelled: dict[str, Sheet] = {}
    if labeller is not None:
        same = replace(plan, lattices={name: sheet.lattice for name, sheet in sheets.items()})
        labelled = _with_progress("labeller", Probe(labeller), same)

    warnings = []
    if not facts["grade"]:
        warnings.append("The model has no grade, so no guess is marked. `ictp upgrade` adds one.")
    elif not facts.get("grade_scale"):
        warnings.append(
            "The model does not say what its grades mean, so only those above 1 mark a guess. "
            "`ictp upgrade` adds that."
        )
    report: Report = {"model": str(model), "elements": {}, "alloys": {}}
    for name, sheet in sheets.items():
        entry = report["alloys" if "-" in name else "elements"][name] = _entry(sheet)
        warnings += [f"{name}: {text}" for text in sheet.warnings]
        entry["grades"] = sheet.grades
        entry["guesses"] = [key for key in QUANTITIES if key in sheet.guesses(limit)]
        if labelled:
            entry["labeller"] = _entry(labelled[name])
            warnings += [f"{name}, labeller: {text}" for text in _briefly(labelled[name])]
        entry["references"] = _references(name, sheet, references or {}, warnings.append)
    with tqdm(total=len(phases), unit="phase", leave=False, disable=None) as bar:
        sheets = survey_phases(
            probe, phases, groups, announce=lambda name: _show(bar, [*phases], name)
        )
    checker = ByCalculator(labeller) if labeller is not None else by_files
    theirs = labelled_values(sheets, checker, warnings.append) if checker and sheets else {}
    report["phases"] = {}
    for name, sheet in sheets.items():
        entry = report["phases"][name] = phase_entry(sheet, theirs.get(name), limit)
        given = ((title, own.get(name)) for title, own in (references or {}).items())
        entry["references"] = {title: values for title, values in given if values}
        warnings += [f"{name}: {text}" for text in (*sheet.warnings, *misses(sheet, entry))]
    own_keys = phase_keys({key for entry in report["phases"].values() for key in entry})
    return report | {
        "warnings": warnings,
        "guess_above": limit if facts["grade"] else None,
        "units": {key: quantity.unit for key, quantity in QUANTITIES.items()}
        | {key: quantity_of(key).unit for key in own_keys},
    }


def _asked_lattices(words: Sequence[str], systems: list[str]) -> dict[str, str]:
    general, special = {}, {}
    for word in words:
        system, _, name = word.rpartition("=")
        if name.lower() not in SERVED:
            raise ICTPError(
                f"--lattice takes {', '.join(SERVED)} or the like of Ti=bcc, not {word}."
            )
        if not system:
            general = dict.fromkeys(systems, name.lower())
        elif named := [each for each in systems if elements_of(each) == elements_of(system)]:
            special[named[0]] = name.lower()
        else:
            raise ICTPError(f"--lattice names {system}, which is not among what is measured.")
    return general | special


def _with_progress(title: str, probe: Probe, plan: SurveyPlan) -> dict[str, Sheet]:
    with tqdm(total=len(plan.systems), unit="system", leave=False, disable=None) as bar:
        return survey(probe, plan, lambda name: _show(bar, plan.systems, name, f", {title}"))


def _show(bar: tqdm, names: list[str], name: str, more: str = "") -> None:
    bar.n = names.index(name)
    bar.set_description(name + more)


def _entry(sheet: Sheet) -> dict[str, Any]:
    entry: dict[str, Any] = {"lattice": sheet.lattice}
    energies = {key: value for key, value in sheet.values.items() if key.startswith("energy_")}
    if energies:
        below = {key: value for key, value in energies.items() if value and value < 0}
        lowest = min(below, key=below.__getitem__, default="").removeprefix("energy_")
        entry["stable_lattice"] = lowest or sheet.lattice
    values = {key: sheet.values[key] for key in QUANTITIES if key in sheet.values}
    return entry | values | {"curves": sheet.curves}


def _briefly(sheet: Sheet) -> list[str]:
    """A labeller that lacks an element fails at everything, and once is enough to say so."""
    return sheet.warnings if any(sheet.values.values()) else sheet.warnings[:1]


def _references(
    name: str, sheet: Sheet, references: Mapping[str, Reference], warn: Callable[[str], None]
) -> dict[str, dict[str, Any]]:
    found = {}
    for title, reference in references.items():
        values = reference.get(elements_of(name), {})
        if values.get("lattice", sheet.lattice) != sheet.lattice:
            warn(
                f"{name}: The values of {title} are left out, as they are for {values['lattice']}."
            )
        elif values:
            found[title] = values
    return found
