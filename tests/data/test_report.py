import numpy as np
import pytest
from ase.neighborlist import neighbor_list

from data.samples import cfg_text, label, random_frames, xyz_text
from ictp.cli import main
from ictp.data.reporting.distances import shortest_distances
from ictp.data.reporting.findings import duplicates, outliers


@pytest.mark.parametrize("pbc", [(1, 1, 1), (1, 0, 1), (0, 0, 0)])
def test_shortest_distances_match_ase(pbc):
    rng = np.random.default_rng(0)
    for atoms in random_frames(count=8):
        atoms.set_cell([(1, 0, 0), (2, 1, 0), (0, 0, -1)] @ atoms.cell * 0.7)
        atoms.pbc = pbc
        atoms.positions += rng.integers(-3, 3, (len(atoms), 3)) * pbc @ atoms.cell
        expected = {}
        for i, j, distance in zip(*neighbor_list("ijd", atoms, 5.0), strict=True):
            pair = tuple(sorted(atoms.numbers[[i, j]]))
            expected[pair] = min(distance, expected.get(pair, np.inf))
        found = {pair: entry[0] for pair, entry in shortest_distances([atoms]).items()}
        assert found == pytest.approx(expected)


def test_duplicates_in_any_order_and_image():
    frames = random_frames(3, one_system=True)
    same, moved, swapped = frames[0][::-1], frames[0].copy(), frames[0].copy()
    same.positions[0] += [2, -1, 0] @ same.cell
    moved.positions[0, 0] += 0.001
    swapped.numbers[0] = 1
    groups = duplicates([*frames, moved, swapped, same])
    assert [[id(atoms) for atoms in group] for group in groups] == [[id(frames[0]), id(same)]]


@pytest.mark.parametrize("count", [20, 100])
def test_planted_outliers_and_no_others(count):
    frames = random_frames(count=count)
    for atoms in frames:
        results = atoms.calc.results
        results["energy"] -= atoms.numbers.sum()  # elements differ far more than frames do
        results["forces"] -= results["forces"].mean(axis=0)
    assert not outliers(frames)
    frames[1].calc.results["energy"] += 20 * len(frames[1])
    frames[2].calc.results["forces"][0, 0] += 90
    frames[3].calc.results["stress"][4] = 0.9
    found = {name.split()[-1]: far for (name, _), far in outliers(frames).items()}
    culprits = {name: [frames.index(one.frame) for one in far] for name, far in found.items()}
    assert culprits == {"composition": [1], "force": [2], "atom": [2], "component": [3]}


def test_inspect(tmp_path, capsys):
    frames = random_frames(3, one_system=True)
    again = label(frames[0].copy(), **frames[0].calc.results | {"energy": 0.0})
    (tmp_path / "a").write_text(cfg_text(frames))
    (tmp_path / "b").write_text(xyz_text([again], lambda a: {"REF_energy": 0, "temperature": 1}))
    assert main(["inspect", str(tmp_path), "--elements", "Ta", "V", "Cr", "W"]) == 0
    report = capsys.readouterr().out.replace(f"{tmp_path}/", "")
    lowest = min(atoms.get_potential_energy() / len(atoms) for atoms in frames)
    shortest = min(neighbor_list("d", atoms, 5.0).min() for atoms in frames)
    for part in (
        f"4 frames, {4 * len(again)} atoms, from 2 files",
        "Energy [eV] in 3 frames; REF_energy [eV] in 1 frame",
        "PlusStress [eV] in 3 frames; none in 1 frame",
        "a: MLIP .cfg, 3 frames",
        "temperature",
        f"{lowest:.6g}",
        f"{shortest:.3f} Å",
        "a, frame 1 = b, frame 1 (energies differ",
    ):
        assert part in report


def test_inspect_gives_a_message_for_a_bad_file(tmp_path, capsys):
    (tmp_path / "a").write_text(cfg_text(random_frames()))
    assert main(["inspect", str(tmp_path / "a")]) == 1
    assert "--elements" in capsys.readouterr().err


def test_inspect_a_lone_atom_without_labels(tmp_path, capsys):
    (tmp_path / "a").write_text("1\n\nH 0 0 0\n")
    assert main(["inspect", "--all", str(tmp_path / "a")]) == 0
    assert "energy:   none in 1 frame" in capsys.readouterr().out
