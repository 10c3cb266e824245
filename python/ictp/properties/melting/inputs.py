"""The inputs for LAMMPS. Each stands alone, so that a user can read it and run it again."""

import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from ictp.config.learning import HOTTEST
from ictp.properties.melting.references import fluid_table
from ictp.properties.melting.solid import spacing
from ictp.structures.stiffness import Stiffness

CELL = ("lx", "xy", "ly", "xz", "yz", "lz")  # the lower triangle, by rows
THERMO = 100  # steps between two lines on the screen
SAMPLE = 5  # steps between two samples of the energy
FRAMES = 20
FINISHED, TABLE, DUMP = "finished", "table.txt", "frames.dump"
_CAUTION = 0.7  # of the longest time step
_MEMORY = 30  # steps for which an atom remembers its velocity
_BAROSTAT = 300  # steps
_HEATING = 10_000  # steps in which the temperature rises by a factor of e
_ACCELERATION = 1000 * units.fs * 1000 * units.fs  # Å/ps² of 1 g/mol under 1 eV/Å


class PairStyle(NamedTuple):
    name: str
    options: str
    coefficients: str  # in which {elements} stands for those of the types


@dataclass(frozen=True)
class Job:
    name: str  # of its folder
    start: Atoms
    script: str
    steps: int
    files: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Inputs:
    pair: PairStyle
    stiffness: Stiffness
    pressure: float  # GPa
    seed: int
    batch: int = 0  # the frames for labels that earlier runs have given

    def heating(self, atoms: Atoms, first: float) -> Job:
        """Heat the crystal until the atoms of every element have left their sites."""
        name, species = f"{len(atoms)}-heating-from-{first:.0f}K", sorted(atoms.symbols.species())
        steps = int(np.log(max(HOTTEST / first, 2)) * _HEATING / THERMO) * THERMO
        style = self.pair._replace(options=self.pair.options + " watch no" * self._is_ours)
        lines = [
            *self._head(name, "Heat the crystal until it melts.", atoms, 2 * first, style),
            f"variable T equal {first:.6g}*exp(step/{_HEATING})",
            *self._bath(name, atoms, first),
            self._barostat("iso", 2 * first),
            "fix still all momentum 1 linear 1 1 1",
            *(f"group of_{one} type {kind}" for kind, one in enumerate(species, 1)),
            *(f"compute moved_{one} of_{one} msd" for one in species),
            "variable is_molten equal "
            + "&&".join(f"(c_moved_{one}[4]>{2 * spacing(atoms) ** 2:.3g})" for one in species),
            f"fix stop all halt {THERMO} v_is_molten > 0 error continue",
            *_record({"temperature": "v_T", "molten": "v_is_molten"}, THERMO, 1),
            f"run {steps}",
            "unfix table",
            "unfix stop",
            f"run {5 * THERMO}",
            f"write_dump all custom {DUMP} xsu ysu zsu modify sort id",
        ]
        return _job(name, atoms, lines, _HEATING)

    def holding(
        self, phase: str, atoms: Atoms, temperature: float, steps: int, frames: int = 0
    ) -> Job:
        """At a temperature and the pressure. A cell for `frames` keeps its shape."""
        name = f"{len(atoms)}-{phase}-{temperature:g}K-{steps}" + f"-frames-{self.batch}" * (
            frames > 0
        )
        coupling = "tri" if phase == "crystal" and not frames else "iso"
        columns = {"energy": "pe/atoms", "kinetic": "ke/atoms", "volume": "vol/atoms"}
        lines = [
            *self._head(name, f"The {phase} at constant pressure.", atoms, temperature),
            *self._bath(name, atoms, temperature),
            self._barostat(coupling, temperature),
            f"run {steps // 4}",
            "reset_timestep 0",
            *_record(columns | {edge: edge for edge in CELL}, SAMPLE, 4),
            *_dump(steps // (frames or FRAMES)),
            f"run {steps}",
        ]
        return _job(name, atoms, lines, steps + steps // 4)

    def to_springs(self, sites: Atoms, temperature: float, steps: int, spring: float) -> Job:
        name = f"{len(sites)}-crystal-{temperature:g}K-switch-{steps}"
        what = "From the crystal to an Einstein crystal and back, at constant volume."
        lines = [
            *self._head(name, what, sites, temperature, other=""),
            "compute moved all displace/atom",
            "compute squares all reduce sumsq c_moved[4]",
            f"variable spring equal {spring!r}",
            *(f"variable f{x} atom -v_rest*v_spring*c_moved[{n}]" for n, x in enumerate("xyz", 1)),
            "fix springs all addforce v_fx v_fy v_fz",
            *self._bath(name, sites, temperature),
            "fix move all nve",
            "fix centre all recenter INIT INIT INIT",
            *self._switch("v_spring*c_squares/2", steps),
        ]
        return _job(name, sites, lines, 2 * steps + steps // 10)

    def to_fluid(self, atoms: Atoms, temperature: float, steps: int) -> Job:
        name = f"{len(atoms)}-melt-{temperature:g}K-switch-{steps}"
        what = "From the melt to the Uhlenbeck-Ford fluid and back, at constant volume."
        table, cutoff = fluid_table(atoms.get_volume() / len(atoms), temperature)
        lines = [
            *self._head(name, what, atoms, temperature, other=" v_rest table linear 4000"),
            f"pair_coeff * * table fluid.table FLUID {cutoff!r}",
            "compute fluid all pair table",
            *self._bath(name, atoms, temperature),
            "fix move all nve",
            *self._switch("c_fluid", steps),
        ]
        return _job(name, atoms, lines, 2 * steps + steps // 10, {"fluid.table": table})

    def coexisting(self, bar: Atoms, temperature: float, steps: int) -> Job:
        """The second half of the atoms of `bar` must be its upper half along z."""
        name = f"{len(bar)}-coexistence-{temperature:g}K-{steps}"
        what = "Crystal and melt side by side at constant enthalpy find their own temperature."
        seed, load = self._seed(name), f"{1e4 * self.pressure:g}"
        barostat = f"fix move all nph z {load} {load} $({2 * _BAROSTAT}*dt) pchain 0 flip no"
        shortfall = f"dt^2*{_ACCELERATION:.6g}*(fx^2+fy^2+fz^2)/(18*mass*{units.kB:.7g})"
        columns = {"temperature": "temp+c_shortfall", "energy": "pe/atoms", "volume": "vol/atoms"}
        lines = [
            *self._head(name, what, bar, temperature),
            "timestep $(0.7*dt)  # without a thermostat, a longer step would leak energy",
            f"velocity all create $(2*v_T) {seed} mom yes",
            f"group upper id > {len(bar) // 2}",
            "fix move upper nve",
            f"fix bath upper langevin $(2.2*v_T) $(2.2*v_T) $({_MEMORY}*dt) {seed} zero yes",
            "run 1000",
            "unfix move",
            "unfix bath",
            f"velocity all create $T {seed} mom yes",
            barostat,
            f"fix bath all langevin $T $T $({_MEMORY}*dt) {seed} zero yes",
            "run 1000",
            "unfix bath",
            "reset_timestep 0",
            "# With a finite time step, the kinetic temperature reads low by this much.",
            f"variable shortfall atom {shortfall}",
            "compute shortfall all reduce ave v_shortfall",
            *_record(columns, SAMPLE, 10),
            *_dump(steps // FRAMES),
            f"run {steps}",
        ]
        return _job(name, bar, lines, steps + 2000)

    @property
    def _is_ours(self) -> bool:
        return self.pair.name == "ictp"

    def _seed(self, name: str) -> int:
        return zlib.crc32(f"{self.seed} {name}".encode()) % 10**8 + 1

    def _head(
        self,
        name: str,
        what: str,
        atoms: Atoms,
        temperature: float,
        style: PairStyle | None = None,
        other: str | None = None,
    ) -> list[str]:
        """With `other`, the model is scaled by λ, and that follows it in the pair style."""
        style, mass = style or self.pair, atoms.get_masses().mean()
        step = _CAUTION * self.stiffness.time_step(temperature) * np.sqrt(mass / _ACCELERATION)
        words = style.coefficients.replace("{elements}", " ".join(sorted(atoms.symbols.species())))
        pair = [f"pair_style {style.name} {style.options}", f"pair_coeff * * {words}"]
        if other is not None:
            pair = [
                "variable lambda equal 0.999999",
                "variable rest equal 1-v_lambda",
                f"pair_style hybrid/scaled v_lambda {style.name} {style.options}{other}",
                f"pair_coeff * * {style.name} {words}",
            ]
        return [
            f"# {name}: {what}",
            "units metal",
            "read_data start.data",
            "# Classical equilibrium does not depend on the masses. Equal ones allow long steps.",
            f"mass * {mass:.6g}",
            *pair,
            "neighbor 1.0 bin",
            f"timestep {step:.4g}",
            f"variable T equal {temperature:.6g}",
            "thermo_style custom step temp pe press vol",
            "thermo_modify flush yes",
            f"thermo {THERMO}",
        ]

    def _bath(self, name: str, atoms: Atoms, temperature: float) -> list[str]:
        drag = f"$({atoms.get_masses().mean() / (_MEMORY * _ACCELERATION):.6g}/dt)"
        return [
            "# The Langevin thermostat of Gronbech-Jensen and Farago, which averages the random",
            "# forces of two steps. With fix langevin, this time step would move the result by 2%.",
            f"velocity all create {temperature:.6g} {self._seed(name)} mom yes",
            f"variable drag equal {drag}",
            f"variable kick atom normal(0,1,{self._seed(name)})",
            "fix last all store/state 1 x y z  # only so that it acts before the next",
            "fix next all store/state 1 v_kick v_kick v_kick",
            "fix last all store/state 1 f_next[1] f_next[2] f_next[3]",
            f"variable size equal sqrt(v_drag*{units.kB:.7g}*v_T/(2*dt))",
            *(
                f"variable r{x} atom v_size*(f_last[{n}]+f_next[{n}])"
                for n, x in enumerate("xyz", 1)
            ),
            "fix noise all addforce v_rx v_ry v_rz",
            "fix drag all viscous ${drag}",
        ]

    def _barostat(self, coupling: str, temperature: float) -> str:
        load = f"{1e4 * self.pressure:g}"
        return (
            f"fix move all nph {coupling} {load} {load} $({_BAROSTAT}*dt) ptemp {temperature:.6g} "
            "flip no"
        )

    def _switch(self, reference: str, steps: int) -> list[str]:
        return [
            f"compute model all pair {self.pair.name}",
            f"run {steps // 10}",
            "reset_timestep 0",
            f"variable lambda equal 0.5+0.499999*cos(PI*step/{steps})",
            *_record({"difference": f"(c_model-{reference})/atoms"}, SAMPLE, 1),
            *_dump(2 * steps // FRAMES),
            f"run {2 * steps}",
        ]


def _record(columns: dict[str, str], every: int, samples: int) -> list[str]:
    names = " ".join(f"v_{name}" for name in columns)
    return [
        *(f"variable {name} equal {formula}" for name, formula in columns.items()),
        f"fix table all ave/time {every} {samples} {every * samples} {names} file {TABLE} "
        'format " %.15g"',
    ]


def _dump(every: int) -> list[str]:
    return [f"dump frames all custom {every} {DUMP} xsu ysu zsu", "dump_modify frames sort id"]


def _job(
    name: str, atoms: Atoms, lines: list[str], steps: int, files: dict[str, str] | None = None
) -> Job:
    script = "\n".join([*lines, f'print "The run has ended." file {FINISHED}', ""])
    return Job(name, atoms, script, steps, {"start.data": _data(atoms), **(files or {})})


def _data(atoms: Atoms) -> str:
    species = sorted(atoms.symbols.species())
    lx, xy, ly, xz, yz, lz = atoms.cell.array[np.tril_indices(3)].tolist()
    rows = enumerate(zip(atoms.symbols, atoms.positions.tolist(), strict=True), 1)
    lines = [
        f"{atoms.get_chemical_formula()}\n\n{len(atoms)} atoms\n{len(species)} atom types",
        f"0 {lx} xlo xhi\n0 {ly} ylo yhi\n0 {lz} zlo zhi\n{xy} {xz} {yz} xy xz yz",
        "\nAtom Type Labels\n",
        *(f"{kind} {symbol}" for kind, symbol in enumerate(species, 1)),
        "\nAtoms # atomic\n",
        *(f"{n} {symbol} {x:.8f} {y:.8f} {z:.8f}" for n, (symbol, (x, y, z)) in rows),
    ]
    return "\n".join([*lines, ""])
