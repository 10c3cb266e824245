"""Seeded properties of each parser: what is written reads back, and damage gives our error."""

import io
import re
import tracemalloc

import ase.io
import numpy as np
import pytest

from data.samples import WRITERS, assert_same, random_frames
from ictp import ICTPError

JUNK = [
    *("", "nan", "-inf", "1e999", "1e14", "*******", "-1", "0", "1.5", "9" * 30, "99999999", "x"),
    *('"', "=", ":", "<", "[", "\n", "\0", "é", "²", "END_CFG", "Energy", "Feature", "vasp.5"),
]


def damage(text, rng):
    """Replace a word, or drop, repeat or move a line."""
    if rng.random() < 0.6:
        words = list(re.finditer(r'[^\s="<>:]+', text))
        word = words[rng.integers(len(words))]
        return text[: word.start()] + JUNK[rng.integers(len(JUNK))] + text[word.end() :]
    lines = text.splitlines(keepends=True)
    line = lines.pop(rng.integers(len(lines)))
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(len(lines)), line)
    return "".join(lines)


def assert_sound_or_refused(read, content):
    try:
        dataset = read(content)
    except ICTPError as error:
        assert "sample" in str(error)
        return False
    for atoms in dataset.frames:
        assert all(np.isfinite(v).all() for v in (atoms.positions, *atoms.calc.results.values()))
    return True


@pytest.mark.parametrize("form", WRITERS)
def test_what_is_written_reads_back(read, form):
    for seed in range(15):
        frames = random_frames(seed, one_system=form in ("outcar", "vasprun"))
        assert_same(read(WRITERS[form](frames)).frames, frames)


@pytest.mark.parametrize("form", WRITERS)
def test_damage_gives_our_error_and_nothing_else(read, form):
    rng = np.random.default_rng(1)
    text = WRITERS[form](random_frames(3, 2, one_system=True))
    outcomes = [assert_sound_or_refused(read, damage(text, rng)) for _ in range(400)]
    assert outcomes.count(False) > 150


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("allow", [False, True])
def test_a_cut_never_changes_a_frame(read, form, allow):
    frames = random_frames(3, 2, one_system=True)
    text = WRITERS[form](frames)
    cuts = [*np.random.default_rng(0).integers(len(text), size=80), *range(-25, 0)]
    refused = 0
    for cut in cuts:
        try:
            kept = read(text[:cut], allow_truncated=allow).frames
        except ICTPError:
            refused += 1
        else:
            assert_same(kept, frames[: len(kept)])
    assert refused > 25


@pytest.mark.parametrize("form", ["traj", "db", "json", "npz"])
def test_damaged_bytes_give_our_error_and_nothing_else(read, tmp_path, form):
    frames = random_frames(3, 2, one_system=True)
    if form == "npz":
        buffer = io.BytesIO()
        np.savez_compressed(buffer, z=frames[0].numbers, R=[atoms.positions for atoms in frames])
        content = buffer.getvalue()
    else:
        ase.io.write(tmp_path / f"clean.{form}", frames)
        content = (tmp_path / f"clean.{form}").read_bytes()
    rng = np.random.default_rng(2)
    outcomes = []
    for _ in range(40):
        changed = np.frombuffer(content, np.uint8).copy()
        changed[rng.choice(changed.nonzero()[0], 2)] = rng.integers(256, size=2)
        outcomes.append(assert_sound_or_refused(read, changed.tobytes()))
        outcomes.append(assert_sound_or_refused(read, content[: rng.integers(len(content))]))
    assert outcomes.count(False) > 30


@pytest.mark.parametrize("form", WRITERS)
def test_only_the_frames_stay_in_memory(read, form):
    """Text that is no label is not held, however much of it there is."""
    text = WRITERS[form](random_frames(3, 2, one_system=True))
    padding = "<dos>\n" + f"<r>{' 0.5' * 50}</r>\n" * 10_000 + "</dos>\n</modeling>"
    if form == "vasprun":
        content = text.replace("</modeling>", padding).encode()
    else:
        content = (text + (" " * 200 + "\n") * 10_000).encode()
    tracemalloc.start()
    try:
        assert len(read(content).frames) == 2
        assert tracemalloc.get_traced_memory()[1] < len(content) / 4
    finally:
        tracemalloc.stop()
