"""A report as text. Its tables are also Markdown."""

import textwrap
from typing import Any

from tabulate import tabulate

from ictp.properties.quantities import QUANTITIES, Quantity, phase_keys, quantity_of
from ictp.properties.report import Report

_WIDTH = 100


def report_text(report: Report) -> str:
    systems = report["elements"] | report["alloys"]
    blocks = [_table(name, entry) for name, entry in systems.items() if _quantities(entry)]
    blocks += [_table(name, entry) for name, entry in report["phases"].items()]
    entries = [*systems.values(), *report["phases"].values()]
    if (limit := report["guess_above"]) is not None:
        guesses = sum(len(entry["guesses"]) for entry in entries)
        graded = sum(len(entry["grades"]) for entry in entries)
        blocks.append(
            f"{guesses} of {graded} values are guesses: they rest on an atom with a grade above "
            f"{limit:.2g},\nor on a composition that the training data do not cover."
        )
    notes = [
        textwrap.fill(text, _WIDTH, initial_indent="- ", subsequent_indent="  ")
        for text in report["warnings"]
    ]
    return "\n\n".join([*blocks, "\n".join(["Warnings:", *notes]) if notes else "No warnings."])


def _quantities(entry: dict[str, Any]) -> dict[str, Quantity]:
    if "space_group" in entry:
        return {key: quantity_of(key) for key in phase_keys(entry)}
    keys = {*entry, *entry.get("labeller", {})}
    return {key: quantity for key, quantity in QUANTITIES.items() if key in keys}


def _table(name: str, entry: dict[str, Any]) -> str:
    others = [("labeller", entry["labeller"])] if "labeller" in entry else []
    others += entry["references"].items()
    graded = bool(entry["grades"])
    heading = ", ".join(filter(None, [name, entry.get("lattice"), entry.get("space_group")]))
    header = [heading, "unit", "model", *(title for title, _ in others), *["grade"] * graded]
    rows = []
    for key, quantity in _quantities(entry).items():
        columns = (entry, *(values for _, values in others))
        row = [quantity.title, quantity.unit, *(_number(key, quantity, one) for one in columns)]
        if graded:
            grade = f"{entry['grades'][key]:.2f}" if key in entry["grades"] else ""
            row.append(f"guess {grade}" if key in entry["guesses"] else grade)
        rows.append(row)
    sides = ["left", "left", *["right"] * (len(header) - 2)]
    return tabulate(rows, header, "pipe", colalign=sides, disable_numparse=True)


def _number(key: str, quantity: Quantity, values: dict[str, Any]) -> str:
    if key not in values:
        return ""
    if values[key] is None:
        return "failed" if "curves" in values else "no label"
    small_modulus = quantity.unit == "GPa" and abs(values[key]) < 10
    return f"{values[key]:z.{quantity.decimals + small_modulus}f}"
