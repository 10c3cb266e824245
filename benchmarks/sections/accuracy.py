"""Force error against cost on W, beside the potentials that people use for metals."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import ase.io
import numpy as np

from benchmarks.codes.lammps import SKIN, Session
from benchmarks.codes.nep_plugin import nep_plugin
from benchmarks.report import simd_name
from benchmarks.setting import Setting, Unavailable
from benchmarks.table import Row, Table
from benchmarks.worker import KEEP_HEAP, Worker, interleave
from benchmarks.workload import CUTOFF, Prediction
from ictp import read_frames
from ictp.plugin.lammps import find_lammps

# The epochs give both about the same training time.
ICTP: dict[str, dict[str, Any]] = {
    "fast": {"preset": "fast", "epochs": 190},
    "default": {"epochs": 60},
}
POD = {
    "small": {"radial": [8, 6, 4], "angular": [4, 2]},
    "large": {"radial": [10, 8, 6, 4, 3, 2], "angular": [6, 4, 3, 2, 2]},
}
NEP_EPOCHS = 60
TURN = 20  # steps, in which the neighbour list is built about once
EAM = ("EAM", "")


class Potential(NamedTuple):
    commands: list[str]  # that choose it in LAMMPS
    training: float | None = None  # CPU seconds
    is_published: bool = False  # and so has an energy zero of its own


def accuracy(setting: Setting) -> list[Table]:
    stride = setting.size(3, 60)
    train = setting.out / "w-train.xyz"
    ase.io.write(train, read_frames(setting.data("w-defects/train.xyz"))[::stride])
    frames = read_frames(setting.data("w-defects/test.xyz"))[::stride]
    potentials = _potentials(setting, train)
    rows: dict[tuple[str, str], Row] = {}
    for key, potential in potentials.items():
        with Session() as session:
            predictions = [session.predict(atoms, potential.commands) for atoms in frames]
        rows[key] = errors(predictions, frames, potential.is_published)
    times, narrow = _times(setting, potentials)

    table = Table(
        "Accuracy against cost",
        f"One in {stride} frames of the W set of Szlachta et al. trains, and as many of its test"
        " frames give the errors, in meV/Å and meV/atom. The cost is that of whole LAMMPS steps of"
        f" bcc W near 2500 K, with a skin of {SKIN:g} Å, on one thread: 16,000 atoms for EAM and"
        " ictp, and 2,000 for the others. Each ratio is to EAM in the same turn. ictp runs in"
        f" float32, with {simd_name()}. EAM and SNAP are as published, less their mean energy"
        f" error. The others are fitted here, once, with a cutoff of {CUTOFF:g} Å. POD and NEP are"
        " not tuned.",
    )

    def over_eam(samples: list[float]) -> list[float]:
        return [own / eam for own, eam in zip(samples, times[EAM], strict=True)]

    for key, row in rows.items():
        cost: Row = {"µs/atom": times[key], "over EAM": over_eam(times[key])}
        cost["with AVX2"] = over_eam(narrow[key]) if key in narrow else None
        training = {"training, CPU s": potentials[key].training}
        table.rows.append({"code": key[0], "model": key[1], **cost, **row, **training})
    fast, default = ("ictp", "fast"), ("ictp", "default")
    if simd_name() == "avx512":
        table.at_most("The fast preset over EAM, AVX-512", median(over_eam(times[fast])), 1.1)
    table.at_most("The fast preset over EAM, AVX2", median(over_eam(narrow[fast])), 1.75)
    ours, other = rows[fast]["force MAE"], rows[default]["force MAE"]
    assert isinstance(ours, float) and isinstance(other, float)
    table.at_most("Its force MAE over the default's", ours / other, 1.15)
    return [table]


def errors(predictions: list[Prediction], frames: list[ase.Atoms], centre: bool = False) -> Row:
    """Of force components in meV/Å, and of energies in meV/atom, perhaps less their mean."""
    pairs = list(zip(predictions, frames, strict=True))
    energies = [(found[0] - atoms.get_potential_energy()) / len(atoms) for found, atoms in pairs]
    forces = np.concatenate([found[1] - atoms.get_forces() for found, atoms in pairs])
    return {
        "force MAE": 1e3 * float(np.abs(forces).mean()),
        "force RMSE": 1e3 * float(np.sqrt(np.square(forces).mean())),
        "energy MAE": 1e3 * float(np.abs(energies - centre * np.mean(energies)).mean()),
    }


Times = dict[tuple[str, str], list[float]]


def _times(setting: Setting, potentials: dict[tuple[str, str], Potential]) -> tuple[Times, Times]:
    """µs per atom and step in each turn: of all potentials, and of ours with AVX2."""
    tasks: dict[tuple[tuple[str, str], bool], Iterator[list[float]]] = {}
    with ExitStack() as stack:
        for key, potential in potentials.items():
            for narrow in (False, True) if key[0] == "ictp" else (False,):
                session = stack.enter_context(Session(ICTP_SIMD="avx2") if narrow else Session())
                copies = setting.size(2, 1) if key[0] in ("EAM", "ictp") else 1
                session.heat_tungsten(setting.size(10, 4), potentials[EAM].commands, copies)
                session.send(*potential.commands, "run 0 post no")
                tasks[key, narrow] = session.steps(0.0, TURN)
        samples = interleave(tasks, setting.size(3 * setting.rounds, 1))
    return (
        {key: times for (key, narrow), times in samples.items() if not narrow},
        {key: times for (key, narrow), times in samples.items() if narrow},
    )


def _potentials(setting: Setting, train: Path) -> dict[tuple[str, str], Potential]:
    wheel = find_lammps().wheel
    if wheel is None:
        raise Unavailable("This needs PyPI's LAMMPS, for its fitpod and its potential files.")
    published = wheel / "share" / "lammps" / "potentials"
    found = {}

    def choose(style: str, folder: Path, *files: str) -> list[str]:
        quoted = " ".join(f'"{folder / file}"' for file in files)
        return [f"pair_style {style}", f"pair_coeff * * {quoted} W"]

    with setting.worker() as worker:
        for name, config in ICTP.items():
            config = config | setting.size({}, {"epochs": 1})
            fit, seconds = _fitted(setting, worker, "fits.ictp", path=train, **config)
            style = "ictp engine native device cpu precision float32"
            found["ictp", name] = Potential(choose(style, fit, "model.pt"), seconds)
        found[EAM] = Potential(choose("eam/alloy", published, "W_zhou.eam.alloy"), None, True)
        for name, shape in POD.items():
            fit, _ = _fitted(setting, worker, "fits.pod", path=train, cutoff=CUTOFF, **shape)
            found["POD", name] = Potential(choose("pod", fit, "shape.pod", "fit_coefficients.pod"))
    with setting.peer_worker(**KEEP_HEAP) as peer:
        epochs = setting.size(NEP_EPOCHS, 2)
        fit, seconds = _fitted(setting, peer, "nep.fit", path=train, cutoff=CUTOFF, epochs=epochs)
    load = f'plugin load "{nep_plugin(setting.peers / "nep")}"'
    found["NEP", ""] = Potential([load, *choose("nep/cpu", fit, "nep_best.txt")], seconds)
    snap = published / "W_2940_2017_2"
    commands = ["pair_style hybrid/overlay zbl 4 4.8 snap", "pair_coeff 1 1 zbl 74 74"]
    commands.append(f'pair_coeff * * snap "{snap}.snapcoeff" "{snap}.snapparam" W')
    found["SNAP", ""] = Potential(commands, None, True)
    return found


def _fitted(
    setting: Setting, worker: Worker, task: str, path: Path, **arguments: Any
) -> tuple[Path, float | None]:
    """A fit's folder, which is kept under the digest of its data and arguments, and its time."""
    digest = hashlib.sha256(path.read_bytes() + json.dumps(arguments).encode()).hexdigest()
    folder = setting.out / "fits" / f"{task}-{digest[:8]}"
    finished = folder / "seconds.json"
    if not finished.exists():
        print(f"Fitting, once: {task} {arguments}", flush=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        seconds = next(worker.task(task, path=path, folder=folder, **arguments))
        finished.write_text(json.dumps(seconds))
    return folder, json.loads(finished.read_text())
