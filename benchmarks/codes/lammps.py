"""A running `lmp`, which takes its commands through a pipe."""

import math
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.calculators.lammps import Prism
from ase.data import atomic_masses, atomic_numbers

from benchmarks.worker import ONE_THREAD
from benchmarks.workload import ELEMENTS, Prediction, alloy
from ictp.plugin.lammps import find_lammps
from ictp.plugin.mpi import find_launcher

SKIN = 1.0  # Å
_NO_PLUGIN = {"LAMMPS_PLUGIN_PATH": ""}
_DONE = "commands done"


class Session:
    """One `lmp`. `prefixes` go before each rank's command. `program` is another LAMMPS."""

    def __init__(
        self,
        ranks: int = 1,
        prefixes: Sequence[Sequence[str]] = (),
        program: Path | None = None,
        **variables: str,
    ) -> None:
        self.atoms = 0
        self._process = subprocess.Popen(
            _command(ranks, prefixes, program),
            env={**os.environ, **ONE_THREAD, **variables, **(_NO_PLUGIN if program else {})},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def send(self, *commands: str) -> str:
        """Run the commands and return what they printed."""
        assert self._process.stdin and self._process.stdout
        print(*commands, f'print "{_DONE}"', sep="\n", file=self._process.stdin, flush=True)
        output = ""
        for line in self._process.stdout:
            if line.strip() == _DONE:
                return output
            output += line
        raise RuntimeError(f"LAMMPS stopped:\n{output}")

    def fill(
        self, atoms: Atoms, elements: Sequence[str] = (), copies: Sequence[int] = (1, 1, 1)
    ) -> None:
        """Set up NVE from 300 K, with the energy and the pressure computed at every step."""
        self.atoms = len(atoms) * math.prod(copies)
        elements = elements or sorted(atoms.symbols.species())
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder) / "atoms.data"
            atoms.write(data, format="lammps-data", specorder=list(elements))
            self.send("units metal", f'read_data "{data}"', "replicate {} {} {}".format(*copies))
        masses = [atomic_masses[atomic_numbers[symbol]] for symbol in elements]
        self.send(*(f"mass {kind} {mass}" for kind, mass in enumerate(masses, 1)))
        if self.atoms > 1:  # a lone atom has no temperature
            self.send("velocity all create 300 1")
        self.send(f"neighbor {SKIN} bin", "fix move all nve")
        self.send("thermo_style custom step pe press", "thermo 1")

    def heat_bcc(
        self,
        elements: Sequence[str],
        lattice: float,
        repeat: int,
        temperature: float,
        pair_commands: Sequence[str],
    ) -> None:
        """Bring a random bcc solution to about that temperature, in NVE."""
        atoms = bulk(elements[0], "bcc", a=lattice, cubic=True).repeat(repeat)
        atoms.symbols[:] = np.random.default_rng(0).permutation(np.resize(elements, len(atoms)))
        self.fill(atoms, elements)
        self.send(f"velocity all create {2 * temperature} 1", "timestep 0.002", "thermo 0")
        self.send(*pair_commands, "run 300 post no")

    def go_on_from(self, data: Path, pair_commands: Sequence[str]) -> None:
        """Set up NVE with steps of 2 fs, from a data file with masses and velocities."""
        self.send("units metal", f'read_data "{data}"', f"neighbor {SKIN} bin", "timestep 0.002")
        self.send("fix move all nve", *pair_commands, "run 0 post no")
        self.atoms = round(self.value("atoms"))

    def predict(
        self, frames: Sequence[Atoms], elements: Sequence[str], pair_commands: Sequence[str]
    ) -> Iterator[Prediction]:
        """The frames take turns in one box, so that the potential is loaded once."""
        self.send("units metal", "region all prism 0 9 0 9 0 9 0 0 0", "neighbor 0 bin")
        self.send(f"create_box {len(elements)} all", *pair_commands, "thermo_style custom pe")
        for kind, symbol in enumerate(elements, 1):
            self.send(f"mass {kind} {atomic_masses[atomic_numbers[symbol]]}")
        with tempfile.TemporaryDirectory() as folder:
            dump = Path(folder) / "forces"
            for atoms in frames:
                prism = Prism(atoms.cell.array, reduce_cell=True)
                box = "x final 0 {} y final 0 {} z final 0 {} xy final {} xz final {} yz final {}"
                places = prism.vector_to_lammps(atoms.positions, wrap=True)
                self.send("delete_atoms group all")
                self.send(f"change_box all {box.format(*prism.get_lammps_prism())} units box")
                for symbol, (x, y, z) in zip(atoms.symbols, places, strict=True):
                    kind = elements.index(symbol) + 1
                    self.send(f"create_atoms {kind} single {x} {y} {z} units box remap yes")
                order = "modify sort id format float %.10g"
                self.send("run 0 post no", f'write_dump all custom "{dump}" fx fy fz {order}')
                forces = np.loadtxt(dump, skiprows=9).reshape(len(atoms), 3)
                yield self.value("pe"), (forces @ prism.rot_mat.T).tolist()

    def run(self, steps: int) -> float:
        """Take whole MD steps, and return µs per atom and step by LAMMPS's own clock."""
        seconds = _number(r"Loop time of (\S+)", self.send(f"run {steps} pre no post no"))
        return 1e6 * seconds / steps / self.atoms

    def steps(self, seconds: float, length: int = 1) -> Iterator[list[float]]:
        """Yield µs/atom of as many runs of `length` steps as fill `seconds`, again and again."""
        while True:
            times = [self.run(length)]
            while 1e-6 * sum(times) * length * self.atoms < seconds:
                times.append(self.run(length))
            yield times

    def value(self, formula: str) -> float:
        return _number(r"value (\S+)", self.send(f'print "value $({formula})"'))

    def resident_bytes(self) -> float:
        read = ("variable pages file /proc/self/statm", 'print "pages ${pages}"')
        pages = _number(r"pages \d+ (\d+)", self.send(*read, "variable pages delete"))
        return pages * os.sysconf("SC_PAGE_SIZE")

    def peak_bytes(self) -> float:
        """The most that the whole process has held, libraries included."""
        return 2**20 * _number(r"Maximum resident set size: (\S+)", self.send("info memory"))

    def quit(self) -> tuple[int, str]:
        """End it, and return its exit status and its last output."""
        output, _ = self._process.communicate("quit\n" if self._process.poll() is None else None)
        return self._process.returncode, output

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process.returncode is None:
            self.quit()


class Simulation(Session):
    """The alloy. `slabs` multiplies the cell, which the ranks then share along x alone."""

    def __init__(
        self,
        repeat: int,
        ranks: int = 1,
        slabs: tuple[int, int, int] | None = None,
        prefixes: Sequence[Sequence[str]] = (),
    ) -> None:
        super().__init__(ranks, prefixes)
        tile = min(repeat, 10)  # larger cells are copies of the 2,000 atoms
        assert repeat % tile == 0
        if slabs:
            self.send("processors * 1 1")
        self.fill(alloy(tile), ELEMENTS, [count * repeat // tile for count in slabs or (1, 1, 1)])

    def start(self, model: Path, options: str = "engine native") -> None:
        """Load the model, build the neighbour list and evaluate once."""
        self.send(f"pair_style ictp precision float32 {options}")  # also for `run 0`
        self.send(f'pair_coeff * * "{model}" {" ".join(ELEMENTS)}', "run 0 post no")


class Melt(Session):
    """The molten alloy in NVE, at the crystal's density."""

    TEMPERATURE, TIME_STEP = 3500, 0.002  # K and ps

    def start(self, repeat: int, model: Path, device: str) -> None:
        """Melt a small cell anew with a pair potential, and load the model."""
        self.send("clear")
        self.fill(alloy(repeat), ELEMENTS)
        self.send("pair_style morse 5", "pair_coeff * * 0.3 1.5 2.9", "thermo 100")
        self.send(f"timestep {self.TIME_STEP}", "neigh_modify every 1 delay 0 check yes")
        self.send("fix heat all langevin 9000 9000 0.1 1", "run 300 post no", "unfix heat")
        self.send(f"pair_style ictp engine native device {device} precision float32")
        self.send(f'pair_coeff * * "{model}" {" ".join(ELEMENTS)}')

    def grow(self, copies: Sequence[int]) -> str:
        """Copy the cell along each axis, draw new velocities, and take a first step."""
        self.atoms *= math.prod(copies)
        velocities = f"velocity all create {self.TEMPERATURE} 1 loop local"
        return self.send("replicate {} {} {}".format(*copies), velocities, "run 1")


def device_megabytes(log: str) -> float:
    """What rank 0 holds on its device, by the end of a run's output."""
    return _number(r"holds (\S+) MB on its device", log)


def ghost_count(repeat: int, cutoff: float) -> int:
    """The ghosts of one rank that holds the alloy. They depend on the cutoff alone."""
    with Simulation(repeat) as simulation:
        output = simulation.send(f"pair_style zero {cutoff}", "pair_coeff * *", "run 0")
    return round(_number(r"Nghost:\s+(\S+) ave", output))


_lammps = cache(find_lammps)


def _command(ranks: int, prefixes: Sequence[Sequence[str]], other: Path | None) -> list[str | Path]:
    lammps = _lammps()
    program: list[str | Path] = [other or lammps.executable, "-log", "none", "-nonbuf"]
    if other:  # conda-forge's build holds its output back in spite of -nonbuf
        program = ["stdbuf", "-o0", *program]
    if ranks == 1:
        return [*(prefixes[0] if prefixes else ()), *program]
    command: list[str | Path] = [find_launcher(lammps.mpi, lammps.executable)]
    if not prefixes:
        return [*command, "-n", str(ranks), *program]
    for prefix in prefixes:
        command += ["-n", "1", *prefix, *program, ":"]
    return command[:-1]


def _number(pattern: str, output: str) -> float:
    found = re.search(pattern, output)
    if found is None:
        raise RuntimeError(f"LAMMPS printed nothing like {pattern!r}:\n{output}")
    return float(found[1])
