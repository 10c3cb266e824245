"""Error against cost, beside the published potentials, on their authors' data and splits."""

import hashlib
import json
import shutil
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms

from benchmarks.codes.lammps import SKIN, Session
from benchmarks.report import simd_name
from benchmarks.setting import CORES, Setting, Unavailable
from benchmarks.table import Row, Table
from benchmarks.worker import interleave
from benchmarks.workload import Prediction
from ictp import read_frames
from ictp.plugin.lammps import find_lammps


class Metal(NamedTuple):
    files: str  # begins the names of train.xyz, test.xyz and the published potential's file
    elements: tuple[str, ...]  # in the order of that potential's types
    peer: str
    lattice: float  # Å, of the hot crystal
    temperature: float  # K, about two thirds of the melting point


METALS = {
    "Ta": Metal("bcc-metals/Ta_", ("Ta",), "ACE", 3.36, 2200),
    "W": Metal("bcc-metals/W_", ("W",), "ACE", 3.22, 2500),
    "V": Metal("bcc-metals/V_", ("V",), "ACE", 3.04, 1450),
    "Mo": Metal("mo/", ("Mo",), "MTP", 3.20, 1900),
    "NbMoTaW": Metal("nbmotaw/", ("Nb", "Mo", "Ta", "W"), "MTP", 3.28, 2000),
}
PRESETS = {"ictp fast": "fast", "ictp default": "materials"}
MINUTES = 5
TURN = 20  # steps, in which the neighbour list is built about once
# Against ACE: the least speed, and the most energy and force errors, as multiples of its own.
TARGETS = {"ictp fast": (40, 1, 1), "ictp default": (10, 1, 0.7)}


class Potential(NamedTuple):
    commands: list[str]  # that choose it in LAMMPS
    program: Path | None = None  # if ours lacks its style


def accuracy(setting: Setting) -> list[Table]:
    if not (peer := setting.peers / "lammps/bin/lmp").exists():
        raise Unavailable(f"{peer} is missing. docs/performance.md says how to install it.")
    table = Table(
        "Accuracy against cost",
        f"Each of our models trains for at most {MINUTES} minutes on one thread. All potentials run"
        " in LAMMPS on the authors' test frames. Errors are in meV/atom and meV/Å, and a published"
        " potential's mean energy error is taken off. The cost is that of whole steps of 2,000"
        f" atoms of the hot crystal, with a skin of {SKIN:g} Å, on one thread. Each speed is over"
        f" the published potential's in the same turn. ictp runs in float32, with {simd_name()}.",
    )
    jobs = [(metal, preset) for metal in METALS.values() for preset in PRESETS.values()]
    with ThreadPoolExecutor(CORES) as pool:
        fits = dict(zip(jobs, pool.map(lambda job: fitted(setting, *job), jobs), strict=True))
    for name, metal in METALS.items():
        potentials = _published(setting, metal, peer)
        for code, preset in PRESETS.items():
            potentials[code] = Potential(choose_ictp(fits[metal, preset], metal))
        times = _times(setting, metal, potentials)
        frames = read_frames(setting.data(f"{metal.files}test.xyz"))[:: setting.size(1, 15)]
        four = [n for n, atoms in enumerate(frames) if len(atoms.symbols.species()) == 4]
        rows, of_four = {}, []
        for code, potential in potentials.items():
            with Session(program=potential.program) as session:
                found = list(session.predict(frames, metal.elements, potential.commands))
            speeds = [
                theirs / own for theirs, own in zip(times[metal.peer], times[code], strict=True)
            ]
            row: Row = {"set": name, "code": code, "µs/atom": times[code], "speed": speeds}
            rows[code] = row | errors(found, frames, centre=code not in PRESETS)
            if four:
                part = errors(
                    [found[n] for n in four], [frames[n] for n in four], code not in PRESETS
                )
                of_four.append(row | {"set": f"{name}, quaternary frames"} | part)
        table.rows += [*rows.values(), *of_four]
        if metal.peer == "ACE":
            _add_targets(table, name, rows)
    return [table]


def _add_targets(table: Table, name: str, rows: dict[str, Any]) -> None:
    for code, (speed, energy, force) in TARGETS.items():
        table.at_least(f"{name}, {code}: speed over ACE's", median(rows[code]["speed"]), speed)
        for error, most in (("energy RMSE", energy), ("force MAE", force), ("force RMSE", force)):
            ratio = rows[code][error] / rows["ACE"][error]
            table.at_most(f"{name}, {code}: {error} over ACE's", ratio, most)


def errors(predictions: Sequence[Prediction], frames: Sequence[Atoms], centre: bool = False) -> Row:
    """Of energies in meV/atom, perhaps less their mean, and of force components in meV/Å."""
    pairs = list(zip(predictions, frames, strict=True))
    energies = np.array([(found[0] - a.get_potential_energy()) / len(a) for found, a in pairs])
    forces = np.concatenate([found[1] - atoms.get_forces() for found, atoms in pairs])
    row: Row = {}
    for name, error in (("energy", energies - centre * energies.mean()), ("force", forces)):
        row[f"{name} MAE"] = 1e3 * float(np.abs(error).mean())
        row[f"{name} RMSE"] = 1e3 * float(np.sqrt(np.square(error).mean()))
    return row


def _published(setting: Setting, metal: Metal, program: Path) -> dict[str, Potential]:
    if metal.peer == "MTP":
        style = f'pair_style mlip "load_from={setting.data(f"{metal.files}published.mtp")}"'
        return {"MTP": Potential([style, "pair_coeff * *"], program)}
    coeff = f'pair_coeff * * "{setting.data(f"{metal.files}ace.yaml")}" {metal.elements[0]}'
    found = {"ACE": Potential(["pair_style pace", coeff], program)}
    if metal.elements == ("V",) and (wheel := find_lammps().wheel):
        path = wheel / "share/lammps/potentials/VFe_mm.eam.fs"  # Mendelev et al., 2007; 5.3 Å
        found["EAM"] = Potential(["pair_style eam/fs", f'pair_coeff * * "{path}" V'])
    return found


def choose_ictp(model: Path, metal: Metal) -> list[str]:
    style = "pair_style ictp engine native device cpu precision float32 watch no"
    return [style, f'pair_coeff * * "{model}" {" ".join(metal.elements)}']


def _times(
    setting: Setting, metal: Metal, potentials: dict[str, Potential]
) -> dict[str, list[float]]:
    """µs per atom and step in each turn. All start from the same hot crystal."""
    start = hot_crystal(setting, metal, potentials["ictp default"].commands)
    with ExitStack() as stack:
        tasks = {
            code: turns(stack.enter_context(Session(program=one.program)), start, one.commands)
            for code, one in potentials.items()
        }
        return interleave(tasks, setting.size(setting.rounds + 2, 1))


def hot_crystal(setting: Setting, metal: Metal, commands: list[str]) -> Path:
    """A data file of LAMMPS."""
    path = setting.out / "hot.data"
    with Session() as session:
        repeat = setting.size(10, 4)
        session.heat_bcc(metal.elements, metal.lattice, repeat, metal.temperature, commands)
        session.send(f'write_data "{path}" nocoeff')
    return path


def turns(session: Session, start: Path, commands: list[str]) -> Iterator[list[float]]:
    session.go_on_from(start, commands)
    return ([mean(times)] for times in session.steps(0.5, TURN))


def fitted(setting: Setting, metal: Metal, preset: str) -> Path:
    """The deployed model. It is kept under the digest of its data and settings."""
    train = setting.data(f"{metal.files}train.xyz")
    length = setting.size({"max_minutes": MINUTES}, {"epochs": 1, "train_size": 100})
    settings = {"preset": preset, **length}
    digest = hashlib.sha256(train.read_bytes() + json.dumps(settings).encode()).hexdigest()
    folder = setting.out / "fits" / f"{''.join(metal.elements)}-{preset}-{digest[:8]}"
    if not (folder / "model.pt").exists():
        print(f"Training, once: {folder.name}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        with setting.worker() as worker:
            next(worker.task("ictp_training.fit", train=train, out=folder, **settings))
    return folder / "model.pt"
