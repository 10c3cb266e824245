"""The course of `ictp melt`: the model's melting point, its confirmation and its correction."""

import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.data import chemical_symbols

from ictp.calculator import ICTPCalculator
from ictp.config.labeller import load_calculator
from ictp.config.melting import MeltConfig
from ictp.config.reading import ReadOptions
from ictp.data.labelling.by_calculator import label_all
from ictp.data.labelling.by_files import collect
from ictp.data.labelling.dft_folders import DftFolders, read_for_dft
from ictp.data.labelling.ledger import OWN_FILES, Ledger, parse_frames, xyz_text
from ictp.data.seeds import read_seeds
from ictp.deploy import deploy
from ictp.deploy.loading import describe_file
from ictp.errors import ICTPError
from ictp.files.folders import locked_folder
from ictp.files.writing import write_file
from ictp.properties.melting.coexistence import coexist
from ictp.properties.melting.correction import Correction, sample
from ictp.properties.melting.folder import MeltFolder, MeltRecord, digests
from ictp.properties.melting.inputs import Inputs, PairStyle
from ictp.properties.melting.ladder import Simulation
from ictp.properties.melting.launcher import Hardware, Launcher
from ictp.properties.melting.plot import write_plot
from ictp.properties.melting.report import melting_report, melting_text
from ictp.properties.melting.sizes import Measurement, measure
from ictp.properties.melting.solid import Solid

Say = Callable[[str], None]


def melt(
    settings: Mapping[str, Any], out: str | Path, hardware: Hardware, resume: bool, say: Say
) -> dict[str, Any]:
    """Returns what melt.json holds. `settings` has the names of the flags that were given."""
    folder, given = MeltFolder(out), {k: v for k, v in settings.items() if v is not None}
    for name in given.keys() & {"model", "structure", "template"}:
        given[name] = str(Path(given[name]).absolute())
    folder.check(resume)
    record = folder.resumed(given) if folder.record.exists() else _begin(given, folder, resume, say)
    config = record.config
    # Whatever the user has named must work before the long runs begin.
    labeller = load_calculator(config.labeller) if config.labeller else None
    dft = _dft_folders(config, folder) if config.by_files else None
    launcher = Launcher(folder.runs, hardware)
    with locked_folder(folder.path, "ictp melt"):
        folder.check(resume)
        folder.save(record)
        if not folder.model.exists():
            try:
                deploy(config.model, folder.model)
            except ICTPError:
                folder.record.unlink()
                raise
        for path in folder.results:
            path.unlink(missing_ok=True)
        solid = folder.load().solid
        pair = PairStyle("ictp", f"device {hardware.device}", "../../model.pt {elements}")
        simulation = Simulation(
            Inputs(pair, solid.stiffness, config.pressure, config.seed), launcher, say
        )
        return _study(simulation, solid, config, folder, labeller, dft)


def _begin(given: Mapping[str, Any], folder: MeltFolder, resume: bool, say: Say) -> MeltRecord:
    if not given.keys() >= {"model", "structure"}:
        nothing = f"There is no run to resume in {folder.path}. " * resume
        raise ICTPError(f"{nothing}Name a model and a structure file.")
    config = MeltConfig(**given)
    model = ICTPCalculator(config.model, dtype="float64")
    options = ReadOptions(elements=config.reading.get("elements"))
    by_file = read_seeds([config.structure], options, say, bool(config.alloy))
    seed, *more = (one for own in by_file.values() for one in own)
    if more:
        raise ICTPError(f"{config.structure} holds {len(more) + 1} structures. Give one crystal.")
    if unknown := sorted(set(seed.numbers.tolist()).difference(model.atomic_numbers)):
        names = ", ".join(chemical_symbols[number] for number in unknown)
        raise ICTPError(f"{config.structure} holds {names}, which the model does not know.")
    try:
        solid = Solid.of(seed, model, config.alloy, config.pressure)
    except ICTPError as error:
        raise ICTPError(f"{config.structure} cannot be melted: {error}.") from None
    return MeltRecord(replace(config, alloy=bool(config.alloy)), solid, digests(given))


def _dft_folders(config: MeltConfig, folder: MeltFolder) -> DftFolders | None:
    """The user's files are needed only while inputs remain to be written."""
    written = DftFolders(folder.dft, config.format or "extxyz", None)
    if written.folder(config.max_labels).exists() and not Path(config.structure).exists():
        return written
    inputs = (folder.dft, config.format, config.template, bool(config.alloy))
    return read_for_dft(
        [config.structure], lambda _: None, *inputs, config.reading.get("elements")
    )[1]


def _study(
    simulation: Simulation,
    solid: Solid,
    config: MeltConfig,
    folder: MeltFolder,
    labeller: Calculator | None,
    dft: DftFolders | None,
) -> dict[str, Any]:
    with simulation.launcher.retrying_if_stopped():
        found = measure(simulation, solid, config.atoms, config.error / 100)
    coexistence = coexist(simulation, found.large, found.point) if config.confirm else None
    correction, waiting = None, []
    if labeller or dft:
        frames, ledger = _frames(simulation, solid, found, config, folder), Ledger(folder.labels)
        if labeller:
            label_all(frames, labeller, ledger, simulation.say)
        elif dft:
            options = replace(ReadOptions(**config.reading), max_stress=OWN_FILES.max_stress)
            collect(dft, frames, ledger, simulation.say, options)
            for number in (waiting := [number for number in frames if ledger.is_open(number)]):
                dft.write_input(number, frames[number])
            if waiting:
                resume = ["ictp", "melt", "--resume", "--out", str(folder.path)]
                resume += simulation.launcher.lammps.flags
                simulation.say(dft.instructions(waiting, shlex.join(resume)))
        if 2 * len(waiting) <= len(frames):
            write_file(folder.labelled, ledger.content(numbers := sorted(ledger.labelled)))
            labelled = dict(zip(numbers, ledger.frames(numbers), strict=True))
            correction = Correction.of(
                labelled, ICTPCalculator(folder.model, dtype="float64"), found
            )
    report = melting_report(solid, config, found, coexistence, correction, len(waiting))
    if not describe_file(folder.model)["grade"]:
        report["notes"].append(
            "The model has no grade, so nothing has checked that it knows these states."
        )
    as_json, as_text, picture = folder.results
    write_plot(picture, report)
    write_file(as_text, melting_text(report) + "\n")
    write_file(as_json, json.dumps(report, indent=2) + "\n")
    return report


def _frames(
    simulation: Simulation, solid: Solid, found: Measurement, config: MeltConfig, folder: MeltFolder
) -> dict[int, Atoms]:
    """Those that an earlier start has chosen keep their numbers."""
    text = folder.frames.read_text("utf-8") if folder.frames.exists() else ""
    if (have := len(parse_frames(text)) if text else 0) < config.max_labels:
        more = replace(simulation, inputs=replace(simulation.inputs, batch=have))
        with simulation.launcher.retrying_if_stopped():
            text += xyz_text(sample(more, solid, found, config.max_atoms, config.max_labels - have))
        write_file(folder.frames, text)
    return dict(enumerate(parse_frames(text), 1))
