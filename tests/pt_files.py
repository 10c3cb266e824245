"""Making .pt files that `ictp deploy` would not write."""

import json
import zipfile
from contextlib import contextmanager

DESCRIPTION = "archive/ictp/model.json"


@contextmanager
def rewritten(source, target):
    """Yields the records by name, with the description parsed, and writes what becomes of them."""
    with zipfile.ZipFile(source) as archive:
        records = {name: archive.read(name) for name in archive.namelist()}
    records[DESCRIPTION] = json.loads(records[DESCRIPTION])
    yield records
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in records.items():
            archive.writestr(name, json.dumps(content) if isinstance(content, dict) else content)


def without_torchscript(source, target):
    """The file as torch 2.16 writes it."""
    with rewritten(source, target) as records:
        for name in [name for name in records if not name.startswith("archive/ictp/")]:
            del records[name]
    return target


def _table(records, name):
    return records[DESCRIPTION]["tables"][name]


def _drop_tables(records, prefix):
    tables = records[DESCRIPTION]["tables"]
    for name in [name for name in tables if name.startswith(prefix)]:
        del tables[name]


CORE = "archive/ictp/tables/core"
# Each leaves a sound zip archive, which every reader must refuse as damaged.
CONTRADICTIONS = {
    "a longer shape": lambda r: _table(r, "core")["shape"].append(2),
    "a vast shape": lambda r: _table(r, "core").update(shape=[2**31 - 1] * 4),
    "a negative length": lambda r: _table(r, "core").update(shape=[-1]),
    "an unknown type": lambda r: _table(r, "core").update(type="float16"),
    "another table's bytes": lambda r: r.update({CORE: r[CORE][::-1]}),
    "a lost record": lambda r: r.pop(CORE),
    "a lost layer": lambda r: _drop_tables(r, "layers.1."),
    "too few layers": lambda r: r[DESCRIPTION].update(layer_count=1),
    "a lost bound": lambda r: _drop_tables(r, "bound"),
    "half a grade": lambda r: _drop_tables(r, "grade.map"),
    "another cutoff": lambda r: r[DESCRIPTION].update(cutoff=3.0),
    "another precision": lambda r: r[DESCRIPTION].update(precision="float32"),
    "too few masses": lambda r: r[DESCRIPTION]["masses"].pop(),
    "an element twice": lambda r: r[DESCRIPTION].update(elements=["Ta", "Ta", "Cr", "W"]),
    "no elements": lambda r: r[DESCRIPTION].pop("elements"),
    "half a description": lambda r: r.update({DESCRIPTION: json.dumps(r[DESCRIPTION])[:500]}),
    "deep nesting": lambda r: r.update({DESCRIPTION: "[" * 100_000}),
}
