"""ictp's trainer."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from ase import Atoms
from ase.calculators.emt import EMT
from ase.calculators.singlepoint import SinglePointCalculator

from benchmarks.codes import memory
from benchmarks.setting import EXAMPLES
from ictp import read_frames
from ictp.config.training import TrainConfig
from ictp.deploy import deploy
from ictp.engines.native.library import library
from ictp.engines.threads import using_threads
from ictp.learn import learn
from ictp.train import Trainer, train

_THREADED = ("ictp_compute", "ictp_differentiate", "ictp_assemble", "ictp_assemble_backward")


def fit(**settings: Any) -> Iterator[None]:
    """Train on one thread, and deploy to model.pt."""
    if train({"threads": 1, "device": "cpu", **settings}):
        raise RuntimeError("The training was interrupted.")
    deploy(Path(settings["out"], "model.ckpt"))
    yield None


def epochs(
    path: str, stride: int = 1, copies: int = 1, threads: int = 1, **settings: Any
) -> Iterator[list[float]]:
    """Yield nothing once, then the seconds for an epoch, again and again."""
    trainer = _trainer(read_frames(Path(path))[::stride] * copies, **settings)
    _epoch_seconds(trainer, threads)
    yield []
    while True:
        yield [_epoch_seconds(trainer, threads)]


def shares(
    path: str, stride: int, preset: str, threads: int, batch_for: int | None = None
) -> Iterator[list[float]]:
    """Yield an epoch's µs for an atom, and the share of them outside the threaded kernels."""
    with using_threads(batch_for or threads):
        trainer = _trainer(read_frames(Path(path))[::stride], preset=preset, max_minutes=60)
    atoms = sum(len(sample.forces) for sample in trainer.samples)
    _epoch_seconds(trainer, threads)
    inside: list[float] = []

    def timed(call: Callable[..., Any], *arguments: Any) -> Any:
        before, result = time.perf_counter(), call(*arguments)
        inside.append(time.perf_counter() - before)
        return result

    calls: dict[str, Any] = {name: partial(timed, getattr(library(), name)) for name in _THREADED}
    while True:
        inside.clear()
        with mock.patch.multiple(library(), **calls):
            seconds = _epoch_seconds(trainer, threads)
        yield [1e6 * seconds / atoms, 1 - sum(inside) / seconds]


def learning(labels: int, threads: int) -> Iterator[list[float]]:
    """Yield the seconds of a short run of `ictp learn` on Cu-Au, again and again."""
    settings = {"structures": [EXAMPLES / "learning/CuAu.xyz"], "temperatures": [300, 1500]}
    lengths = {"max_labels": labels, "md_steps": 100, "train_steps": 400, "threads": threads}
    while True:
        with tempfile.TemporaryDirectory() as folder:
            before = time.perf_counter()
            learn(settings | lengths, folder, calculator=EMT())
            yield [time.perf_counter() - before]


def first_epoch(path: str, stride: int, copies: int) -> Iterator[dict[str, float]]:
    """Yield the cost of preparing some copies of the data, and of one epoch on them."""
    frames = read_frames(Path(path))[::stride]
    _trainer(frames[:: len(frames) // 16], channels=32, batch_size=2).run_epoch()  # warms up
    resident = memory.reset_peak()
    before = time.perf_counter()
    frames = [_copy(atoms) for atoms in frames * copies]
    trainer = _trainer(frames, channels=32, batch_size=32)
    yield {
        "frames": len(frames),
        "atoms": sum(map(len, frames)),
        "preparing, s": time.perf_counter() - before,
        "epoch, s": _epoch_seconds(trainer),
        "MB": (memory.peak() - resident) / 1e6,
    }


def _copy(atoms: Atoms) -> Atoms:
    copy = atoms.copy()
    copy.calc = SinglePointCalculator(copy, **atoms.calc.results)
    return copy


def _trainer(frames: Sequence[Atoms], **settings: object) -> Trainer:
    return Trainer.from_frames(frames, TrainConfig.from_settings({"device": "cpu"} | settings))


def _epoch_seconds(trainer: Trainer, threads: int = 1) -> float:
    with using_threads(threads):
        before = time.perf_counter()
        trainer.run_epoch()
        return time.perf_counter() - before
