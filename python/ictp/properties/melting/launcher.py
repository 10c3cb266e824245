"""Running LAMMPS: independent runs side by side, and none that has finished a second time."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from threading import Event

from tqdm import tqdm

from ictp.engines.native.device import list_devices
from ictp.errors import ICTPError
from ictp.files.writing import write_file
from ictp.plugin.doctor.diagnosis import check_plugin, check_run
from ictp.plugin.lammps import find_lammps
from ictp.plugin.mpi import SERIAL, find_launcher
from ictp.plugin.programs import start_program
from ictp.properties.melting.inputs import FINISHED, THERMO, Job
from ictp.properties.melting.traces import Trace

_FAILED = "failed"  # a file with LAMMPS's error, which stands for the result of its run
_ERROR = re.compile(r"^ERROR(?: on proc \d+)?: (.*?)(?: \(\S+:\d+\))?$", re.MULTILINE)
_THERMO_LINE = re.compile(r" *\d+( +\S+){4}\s*")
_FEWEST_ATOMS = 100  # for a rank
# Launchers that run side by side would all bind their ranks to the first cores.
_VARIABLES = {
    "OMP_NUM_THREADS": "1",
    "I_MPI_PIN": "0",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


@dataclass(frozen=True)
class Hardware:
    executable: str | None = None
    launcher: Sequence[str] = ()
    device: str = "cpu"
    ranks: int | None = None  # by default one for each core, or for each GPU


@dataclass(frozen=True)
class Failure:
    """A run that LAMMPS has stopped, as when the atoms leave the model's data."""

    folder: Path
    error: str

    def __str__(self) -> str:
        return f'LAMMPS says "{self.error}" in {self.folder}'


class Launcher:
    def __init__(self, folder: Path, hardware: Hardware) -> None:
        self.folder, self._hardware = folder, hardware
        self.lammps = find_lammps(hardware.executable)
        self._plugin = check_plugin(self.lammps)
        self._gpus = [] if hardware.device == "cpu" else _gpus(hardware.device)
        self.ranks = hardware.ranks or len(self._gpus) or len(os.sched_getaffinity(0))
        self._stopping = Event()

    def run(self, jobs: Sequence[Job], what: str) -> list[Trace | Failure]:
        left = [job for job in jobs if not self._has_ended(job)]
        if left:
            self._run_all(sorted(left, key=lambda job: -job.steps * len(job.start)), what)
        return [self._outcome(job) for job in jobs]

    @contextmanager
    def retrying_if_stopped(self) -> Iterator[None]:
        """If failed runs stop the command, they are tried again, as the user may mend the cause."""
        try:
            yield
        except ICTPError:
            for path in self.folder.glob(f"*/{_FAILED}"):
                path.unlink()
            raise

    def _has_ended(self, job: Job) -> bool:
        return any((self.folder / job.name / mark).exists() for mark in (FINISHED, _FAILED))

    def _outcome(self, job: Job) -> Trace | Failure:
        folder = self.folder / job.name
        if (folder / _FAILED).exists():
            return Failure(folder, (folder / _FAILED).read_text("utf-8").strip())
        return Trace.read(folder, job.start)

    def _run_all(self, jobs: Sequence[Job], what: str) -> None:
        # These cells are too small for ranks to share a GPU, or for many to share a run.
        most = min(len(job.start) for job in jobs) // _FEWEST_ATOMS
        most = 1 if self._gpus or self.lammps.mpi == SERIAL else most
        ranks = max(min(self.ranks // len(jobs), most), 1)
        slots: SimpleQueue[int] = SimpleQueue()
        for slot in range(self.ranks // ranks):
            slots.put(slot)
        total = sum(job.steps for job in jobs)
        bar = tqdm(desc=what, total=total, unit="step", leave=False, disable=None)

        def work(job: Job) -> None:
            slot = slots.get()
            try:
                self._run_one(job, ranks, slot, bar)
            finally:
                slots.put(slot)

        with bar, ThreadPoolExecutor(self.ranks // ranks) as pool:
            try:
                list(pool.map(work, jobs))
            except BaseException:
                self._stopping.set()
                pool.shutdown(wait=False, cancel_futures=True)
                raise

    def _run_one(self, job: Job, ranks: int, slot: int, bar: tqdm) -> None:
        # A run that outlived a killed command keeps the old folder, and dies of its closed pipe.
        shutil.rmtree(folder := self.folder / job.name, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in {"in.lammps": job.script, **job.files}.items():
            write_file(folder / name, text)
        start = [*self._hardware.launcher]
        if ranks > 1 and not start:
            start = [str(find_launcher(self.lammps.mpi, self.lammps.executable))]
        start += ["-n", str(ranks)] * bool(start)
        command = [*start, str(self.lammps.executable), "-in", "in.lammps", "-nocite", "-nonbuf"]
        gpu = self._gpus[slot % len(self._gpus)] if self._gpus else {}
        lines = []
        with start_program(command, folder, _VARIABLES | gpu) as process:
            for line in process.stdout or ():
                if self._stopping.is_set():
                    return  # which closes the pipe
                lines.append(line)
                if _THERMO_LINE.fullmatch(line):
                    bar.update(min(THERMO, (bar.total or 0) - bar.n))
        self._judge(
            subprocess.CompletedProcess(command, process.returncode, "".join(lines)), job, ranks
        )

    def _judge(self, run: subprocess.CompletedProcess[str], job: Job, ranks: int) -> None:
        """An error in the midst of the dynamics is a result. Any other stops the command."""
        folder = self.folder / job.name
        error = _ERROR.search(run.stdout.partition(" Step ")[2])
        if run.returncode and error:
            write_file(folder / _FAILED, error[1])
            return
        try:
            check_run(run, ranks, self.lammps, self._plugin)
        except ICTPError as fault:
            (folder / FINISHED).unlink(missing_ok=True)
            raise ICTPError(f"In {folder}, {fault}") from None


def _gpus(device: str) -> list[dict[str, str]]:
    """For each GPU, the environment variables that show a run only that one."""
    count = len(list_devices(device))
    if device != "cuda":
        return [{}]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",")[:count] if visible else map(str, range(count))
    return [{"CUDA_VISIBLE_DEVICES": name} for name in names]
