"""A phase's part of the report."""

import re
from collections.abc import Mapping
from typing import Any

from ictp.properties.phases import holes
from ictp.properties.quantities import is_point_defect, phase_keys, quantity_of
from ictp.properties.sheet import Sheet

Values = Mapping[str, float | None]


def phase_entry(sheet: Sheet, labelled: Values | None, limit: float) -> dict[str, Any]:
    sources = _sources(sheet.values)

    def by_key(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: values[sources[key]] for key in phase_keys(sources) if sources[key] in values}

    return {
        "space_group": sheet.lattice,
        "sites": sheet.sites,
        **by_key(sheet.values),
        "curves": sheet.curves,
        "grades": by_key(sheet.grades),
        "guesses": list(by_key(dict.fromkeys(sheet.guesses(limit)))),
        **({} if labelled is None else {"labeller": by_key(labelled)}),
    }


def _sources(values: Values) -> dict[str, str]:
    """Each key stands for itself, and one such as vacancy_Ni for the lowest of Ni1, Ni2, ..."""
    sources = {key: key for key in values}
    found = sorted((value, key) for key, value in values.items() if value is not None)
    for _, key in found:
        if is_point_defect(key.removeprefix("formation_")):
            sources.setdefault(re.sub(r"\d+$", "", key), key)
    return sources


def misses(sheet: Sheet, entry: Mapping[str, Any]) -> list[str]:
    """A sentence on the values that are further from the labeller's than their tolerance."""
    off = []
    for key in phase_keys(sheet.checks):
        ours, theirs = entry[key], entry.get("labeller", {}).get(key)
        is_harmless = key.startswith(holes.PREFIX) and ours > 0
        if (
            theirs is not None
            and not is_harmless
            and abs(ours - theirs) > sheet.checks[key].tolerance
        ):
            _, unit, decimals = quantity_of(key)
            off.append(f"{key} by {ours - theirs:+.{decimals}f} {unit}")
    return [f"The model differs from the labeller in {', '.join(off)}."] if off else []
