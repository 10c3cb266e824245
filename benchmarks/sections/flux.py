"""The cost of a step that gives the heat flux."""

from statistics import median

from benchmarks.codes.lammps import Simulation
from benchmarks.setting import Setting
from benchmarks.table import Table

FLUX = (
    "compute kinetic all ke/atom",
    "compute potential all pe/atom",
    "compute virial all centroid/stress/atom NULL virial",
    "compute flux all heat/flux kinetic potential virial",
)


def flux(setting: Setting, device: str = "cpu") -> list[Table]:
    repeat = setting.size(10 if device == "cpu" else 40, 3)
    table = Table(
        "The heat flux",
        f"Whole LAMMPS steps of {2 * repeat**3:,} atoms on one rank and the device {device}, with"
        " `compute heat/flux` at every step, over those without it in the turn before.",
    )
    models = {
        "fast preset": setting.preset_model("fast"),
        "message rank 0": setting.model(0),
        "default": setting.preset_model("materials"),
        "three layers": setting.model(1, layers=3),
    }
    with Simulation(repeat) as lmp:
        for name, model in models.items():
            lmp.start(model, f"engine native device {device}")
            ratios = []
            for _ in range(3 * setting.rounds):
                plain = _turn(lmp, setting)
                lmp.send(*FLUX, "thermo_style custom pe c_flux[1]")
                ratios.append(_turn(lmp, setting) / plain)
                # LAMMPS asks for the stress at each output for as long as the compute exists.
                lmp.send("thermo_style custom pe", *(f"un{' '.join(c.split()[:2])}" for c in FLUX))
            table.rows.append({"model": name, "cost in ordinary steps": ratios})
            table.at_most(f"Cost of the flux, {name}", median(ratios), 2.5)
    return [table]


def _turn(lmp: Simulation, setting: Setting) -> float:
    lmp.send("thermo 1", "run 0 post no")
    return lmp.run(setting.size(5, 1))
