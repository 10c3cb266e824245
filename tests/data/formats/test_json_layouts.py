"""The same frames, nested as the public sets and atomate2 nest them."""

import json

import numpy as np
import pytest

from data.samples import KBAR, assert_same, random_frames, structure_entry
from ictp import ICTPError
from ictp.data.parsing import json_stream

FRAMES = random_frames()


def entry(atoms, energy="energy", forces="forces"):
    return {
        "structure": structure_entry(atoms),
        energy: atoms.get_potential_energy(),
        forces: atoms.get_forces().tolist(),
        "stress": (-atoms.get_stress(voigt=False) / KBAR).tolist(),
    }


def mptrj(atoms):
    own = entry(atoms, "uncorrected_total_energy", "force")
    return own | {"corrected_total_energy": 1.0, "energy_per_atom": 2.0, "magmom": None}


def alexandria(atoms):
    own = entry(atoms)
    for site, force in zip(own["structure"]["sites"], own.pop("forces"), strict=True):
        site["properties"] = {"forces": force, "magmom": 0.0}
    return own | {"correction": -3.0, "data": {"stress": own.pop("stress")}}


def task(frames, **more):
    """A relaxation in two calculations. Its summary repeats the last step, with another energy."""
    steps = [entry(atoms, "e_fr_energy") | {"e_0_energy": 1.0} for atoms in frames]
    calculations = [
        {"input": {"parameters": {"NELM": 60}}, "output": {"ionic_steps": part}}
        for part in (steps[1:], steps[:1])
    ]
    first = {"structure": structure_entry(frames[0])}
    output = entry(frames[-1]) | {"energy": 1.0}
    return {"input": first, **first, "calcs_reversed": calculations, "output": output, **more}


def lists(frames):
    rows = [entry(atoms) for atoms in frames]
    return {key: [row[key] for row in rows] for key in rows[0]}


def wrapped(atoms):
    own = entry(atoms)
    return own | {"forces": {"@module": "numpy", "@class": "array", "data": own["forces"]}}


def bare(atoms):
    own = entry(atoms)
    return own.pop("structure") | {"properties": own}


LAYOUTS = {
    "MPtrj": {f"mp-{i}": {f"mp-{i}-0-0": mptrj(atoms)} for i, atoms in enumerate(FRAMES)},
    "by element": {"Ta": [entry(FRAMES[0])], "W": [*map(entry, FRAMES[1:])], "version": 2},
    "by number": {str(i): entry(atoms) | {"cell": 1} for i, atoms in enumerate(FRAMES)},
    "deep": {"about": "x" * 20_000, "data": {"output": [[{"a": [*map(entry, FRAMES)]}]]}},
    "odd names": dict(zip(("output", "a", "history"), map(entry, FRAMES), strict=True)),
    "numbers as text": json.loads(json.dumps(task(FRAMES)), parse_float=str),
    "Alexandria": {"entries": [*map(alexandria, FRAMES)]},
    "task": task(FRAMES),
    "job": [{"uuid": "1", "output": task(FRAMES)}],
    "static tasks": [{"structure": structure_entry(FRAMES[0]), "output": entry(a)} for a in FRAMES],
    "side by side": {"mp-1": lists(FRAMES)},
    "NumPy": [*map(wrapped, FRAMES)],
    "properties": {f"n{i}": bare(atoms) for i, atoms in enumerate(FRAMES)},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    assert_same(read(json.dumps(LAYOUTS[name])).frames, FRAMES)


@pytest.mark.parametrize("name", ["MPtrj", "by element", "Alexandria"])
def test_an_object_too_large_to_hold_is_streamed(read, monkeypatch, name):
    text = json.dumps(LAYOUTS[name], indent=1)
    monkeypatch.setattr(json_stream, "_CHUNK", 5)
    monkeypatch.setattr(json_stream, "MAX_ENTRY", len(text) * 2 // 3)
    assert_same(read(text).frames, FRAMES)


def test_a_cut_never_leaves_a_structure_without_its_labels(read):
    text = json.dumps(LAYOUTS["MPtrj"])
    for end in range(len(text) // 2, len(text), 41):
        with pytest.raises(ICTPError, match="cut short"):
            read(text[:end])
        frames = read(text[:end], allow_truncated=True).frames
        assert_same(frames, FRAMES[: len(frames)])


def test_steps_of_a_task_that_did_not_converge(read):
    document = task(FRAMES)
    document["calcs_reversed"][1]["output"]["ionic_steps"][0]["num_electronic_steps"] = 60
    dataset = read(json.dumps(document))
    assert_same(dataset.frames, FRAMES[1:])
    assert "1 step that did not converge" in dataset.summary()


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ({"vasp": {"last": {"forces": np.ones((2, 3)).tolist()}}}, "there is vasp.last.forces"),
        ({"calc": {"stress": [1] * 6}}, "there is calc.stress"),
        ({"data": {"energy": 5.0}}, "not from data.energy"),
    ],
)
def test_labels_that_are_not_taken_draw_a_note(read, more, note):
    own = {"structure": structure_entry(FRAMES[0]), "energy": -1.0}
    assert note in read(json.dumps([own | more])).summary()


def test_labels_without_a_structure_of_their_own_draw_a_note(read):
    dataset = read(json.dumps([{"initial_structure": structure_entry(FRAMES[0]), "energy": -1.0}]))
    assert not dataset.frames[0].calc.results
    assert "no structure goes with energy" in dataset.summary()


def test_the_stress_of_another_code_s_task_is_not_guessed(read):
    dataset = read(
        json.dumps({"calcs_reversed": [{"aims_version": "1"}], "output": entry(FRAMES[0])})
    )
    assert [*dataset.frames[0].calc.results] == ["energy", "forces"]
    assert "give --stress-unit" in dataset.summary()
