"""Each LAMMPS input runs for a few steps with the ready model, and its analysis draws a picture."""

import os
import re
import subprocess
import sys
from pathlib import Path

import cascade
import conductivity
import heating
import melting_range
import numpy as np
import ordering
import outputs
import pytest
import tension
from ase import units
from scipy.optimize import minimize

from ictp import ICTPCalculator, read_frames
from ictp.deploy import deploy
from ictp.errors import ICTPError

ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def flags(**variables):
    return [word for name, value in variables.items() for word in ("-var", name, str(value))]


def execute(command, folder):
    done = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


@pytest.fixture(scope="module")
def model(examples, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.pt"
    deploy(examples / "tavcrw" / "model.ckpt", path)
    return path


@pytest.fixture
def lammps(examples, model, tmp_path, monkeypatch):
    """Run an input in a fresh folder, in which its analysis then runs too."""
    (tmp_path / "model.pt").symlink_to(model)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["script"])

    def run(name, **variables):
        execute(["lmp", "-in", examples / "md" / f"in.{name}", *flags(**variables)], tmp_path)

    return run


def test_the_demo_trains_deploys_and_melts(examples, tmp_path):
    folder = tmp_path / "a demo"
    short = flags(size=5, steps=1000, T_end=5500)
    printed = execute(["bash", examples / "demo.sh", folder, *short], tmp_path)
    assert "with 2 MPI tasks" in printed or "on 2 procs" in printed
    # The file that LAMMPS ran has learned, and from nothing: the first weights were no use.
    valid = read_frames(examples / "tavcrw/demo_valid.xyz")
    deployed = ICTPCalculator(folder / "model.pt")
    error = np.mean(np.abs(np.vstack([deployed.get_forces(a) - a.get_forces() for a in valid])))
    history = np.genfromtxt(folder / "train/metrics.csv", delimiter=",", names=True)
    assert history["epoch"][0] == 0 and history["valid_forces_mae"][0] > 0.5
    assert error < history["valid_forces_mae"][0] / 10
    assert error == pytest.approx(history["valid_forces_mae"].min(), rel=0.1)
    assert (folder / "heating.png").stat().st_size > 10_000
    _, frames = outputs.read_run(folder, "heating")
    assert sorted(frames[0].symbols.formula.count().values()) == [62, 62, 63, 63]
    # Independently of the order parameter: the crystal's (110) reflection is gone.
    phases = [10 * np.pi * atoms.get_scaled_positions()[:, :2].sum(axis=1) for atoms in frames]
    reflections = np.abs(np.exp(1j * np.array(phases)).mean(axis=1))
    assert reflections[0] > 0.7 and reflections[-1] < 0.25


def test_a_crystal_that_stays_cold_is_not_called_molten(lammps, monkeypatch):
    lammps("heating", size=3, steps=300, T=500, T_end=600)
    monkeypatch.setattr("sys.argv", ["script", "--must-melt"])
    with pytest.raises(ICTPError, match="did not go from a crystal to a melt"):
        heating.main()


def test_a_recoil_displaces_atoms_and_its_energy_is_accounted_for(lammps, tmp_path, capsys):
    lammps("cascade", size=6, recoil=300, prepare=20, duration=0.3)
    cascade.main()
    printed = capsys.readouterr().out
    assert int(re.search(r"at most (\d+)", printed)[1]) > 1 and "larger size" in printed
    assert float(re.search(r"Highest grade: ([\d.]+)", printed)[1]) > 0.3
    assert float(re.search(r"within (\S+) eV", printed)[1]) < 1.5
    kinetic = re.findall(r"^ +0 +0 +\S+ +(\S+) ", (tmp_path / "log.lammps").read_text(), re.M)
    assert 1.5 * 432 * units.kB * float(kinetic[-1]) == pytest.approx(300 + 12, abs=15)
    assert (tmp_path / "cascade.png").exists()


def test_the_cascades_time_step_resolves_a_head_on_collision(examples, model, tmp_path):
    """V of 10 keV rebounds from W. A limit on the distance alone loses 160 eV here."""
    rule = re.search(r"^fix .*dt/reset.*", (examples / "md/in.cascade").read_text(), re.M)[0]
    (tmp_path / "in.pair").write_text(f"""
        units metal
        atom_modify map yes
        region box block -40 40 -9 9 -9 9
        create_box 2 box
        create_atoms 1 single 0 0 0
        create_atoms 2 single 3 0 0
        pair_style ictp
        pair_coeff * * "{model}" V W
        set atom 1 vx 1946.3
        fix md all nve
        {rule}
        run 0
        variable start equal $(etotal)
        run 700
        print "Result: $(etotal-v_start) $(vx[1])"
    """)
    printed = execute(["lmp", "-in", "in.pair"], tmp_path)
    change, speed = map(float, re.search(r"^Result: (.*)", printed, re.M)[1].split())
    assert abs(change) < 3
    assert speed == pytest.approx(1946.3 * (50.94 - 183.84) / (50.94 + 183.84), rel=1e-3)


def test_the_order_is_followed_from_both_starts(lammps, tmp_path, monkeypatch, capsys):
    for start in ("random", "ordered"):
        lammps("ordering", start=start, size=4, length=4, stages=2, steps=100, swaps=50)
        (tmp_path / start).mkdir()
        for path in tmp_path.glob("ordering.*"):
            path.rename(tmp_path / start / path.name)
    _, frames = outputs.read_run(tmp_path / "ordered", "ordering")
    assert sorted(frames[0].numbers) == sorted(frames[-1].numbers) == sorted([73, 23, 24, 74] * 32)
    first, *_, last = ordering.warren_cowley(frames)
    assert first[0] == pytest.approx([1, -1, -1, 1]) and np.abs(last).max() < 0.9
    monkeypatch.setattr(sys, "argv", ["ordering.py", "random", "ordered"])
    ordering.main()
    said = capsys.readouterr().out
    assert re.search(r"2000 random.*\n 2000 ordered(.|\n)* 500 ordered.*\n *NOT CONVERGED", said)
    assert (tmp_path / "random/ordering.png").exists()


def test_swaps_draw_tungsten_into_the_crystal(lammps, tmp_path, capsys):
    lammps("melting_range", size=4, length=14, prepare=250, steps=700)
    melting_range.main()
    assert capsys.readouterr().out.count("NOT CONVERGED") == 2
    run = melting_range.analyse(*outputs.read_run(tmp_path, "melting_range"))
    crystal, melt = run.shares.mean(axis=0)[:, melting_range.METALS.index("W")]
    assert 0.2 < run.fractions[-1] < 0.8 and crystal > melt + 0.03
    assert (tmp_path / "melting_range.png").exists()


def ideal_tie_line(kelvin, alloy):
    """Where the free energy of an ideal crystal and melt of the four metals is least."""
    fusion = melting_range.ENTROPY * (np.array([3290, 2183, 2180, 3695]) / kelvin - 1)

    def free_energy(solid):
        mixing = sum(part @ np.log(part / part.sum()) for part in (solid, alloy - solid))
        return mixing - fusion @ solid

    bounds = [(1e-9, share - 1e-9) for share in alloy]
    solid = minimize(free_energy, alloy / 2, bounds=bounds, method="SLSQP", tol=1e-14).x
    return solid.sum(), np.array([part / part.sum() for part in (solid, alloy - solid)])


@pytest.mark.parametrize("phase", [0, 1])
def test_any_tie_line_of_an_ideal_alloy_gives_the_ends_of_its_melting_range(phase):
    fraction, tie_line = ideal_tie_line(2950, np.array([0.3, 0.2, 0.2, 0.3]))
    assert 0.1 < fraction < 0.9
    end, its_line = melting_range.follow(2950, tie_line, phase)
    inwards = -1 if phase else 1
    beyond, _ = ideal_tie_line(end - inwards, melting_range.ALLOY)
    within, line = ideal_tie_line(end + inwards, melting_range.ALLOY)
    assert abs(1 - phase - beyond) < 1e-4 and 1e-3 < abs(1 - phase - within) < 0.03
    assert its_line == pytest.approx(line, abs=0.003)


def test_the_error_of_an_end_is_its_scatter_and_a_distant_run_is_a_guess(capsys):
    random, (_, line) = np.random.default_rng(0), ideal_tie_line(2850, melting_range.ALLOY)
    kelvin, line = melting_range.follow(2850, line, 0)

    def predict(phase):
        counted = np.stack([random.multinomial(500, shares, 700) for shares in line], axis=1)
        return melting_range.predict(kelvin, counted / 500, phase)

    means, errors = np.transpose([predict(0).trend[:2] for _ in range(150)])
    assert means.mean() == pytest.approx(kelvin, abs=0.3)
    assert means.std() == pytest.approx(errors.mean(), rel=0.25)
    assert melting_range.report("Solidus", predict(0))
    assert not melting_range.report("Liquidus", predict(1))
    assert "-var melt 25,25,25,25" in capsys.readouterr().out


def test_a_run_that_lost_a_phase_says_which_way_to_go(capsys):
    melting_range.describe(melting_range.Run(2680, np.arange(2), np.array([0.5, 0.01]), None))
    assert "too little crystal is left, so this run is not used. Try a lower T" in (
        capsys.readouterr().out
    )


def test_the_stress_on_each_atom_is_the_calculators(lammps, model, tmp_path):
    lammps("tension", size=3, steps=500, strain=0.03, T=1)
    tension.main()
    table, frames = outputs.read_run(tmp_path, "tension")
    assert table["elongation"][-1] == pytest.approx(0.03, abs=0.001) and table["stress"][-1] > 3
    atoms = frames[-1]
    expected = ICTPCalculator(model).get_stresses(atoms)[:, 2] * len(atoms) / units.GPa
    assert atoms.arrays["v_atom_stress"].ravel() == pytest.approx(expected, abs=0.3)
    assert (tmp_path / "tension.png").exists()


def test_conductivity(lammps, monkeypatch, capsys):
    lammps("conductivity", size=3, steps=2000)
    lammps("heat_flow", size=3, length=12, steps=2500, flow=0.01)
    monkeypatch.setattr("sys.argv", ["script", "--longest", "0.38"])
    monkeypatch.setattr(conductivity, "SURE", 100)  # so short an integral has not levelled off
    conductivity.main()
    printed = capsys.readouterr().out
    found = [float(value) for value in re.findall(r"(\S+) ± ", printed)]
    # Seeds scatter by a third, so this only catches a wrong sign or unit.
    assert 0.03 < found[0] < 3 and 0.1 < found[1] < 3 and 0.3 < found[2] < 1.5, printed
    assert Path("conductivity.png").stat().st_size > 10_000
