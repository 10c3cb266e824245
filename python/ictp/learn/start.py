"""Starting a run or taking one up. All that the user gave is checked before a label is paid for."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from ictp.config.learning import LearnConfig, flag
from ictp.config.reading import ReadOptions
from ictp.config.settings import known_name
from ictp.config.training import TrainConfig
from ictp.config.writing import CODES
from ictp.data import read_datasets
from ictp.data.labelling.dft_folders import INPUTS, DftFolders, choose_format
from ictp.data.labelling.ledger import OWN_FILES, xyz_text
from ictp.data.seeds import read_seeds
from ictp.data.stream import stream_structures
from ictp.data.writers.codes import locate_template, open_template
from ictp.data.writers.structures import input_files
from ictp.data.writers.template import Template
from ictp.errors import ICTPError
from ictp.files.writing import write_file
from ictp.learn.folder import LearnFolder, LearnRecord
from ictp.learn.labels import findings_of, name_given_zeros
from ictp.select.cut import check_max_atoms
from ictp.structures.cells import Crystals
from ictp.structures.kinds import bare, is_magnetic
from ictp.train.origin import find_origin

_PATHS = ("structures", "train", "init", "template")
_FIXED = ("alloy", "distil", "seed", "training", "format", *_PATHS)
_TEMPLATE_FILES = "template.in template.param control.in INCAR KPOINTS POTCAR POTCAR.spec"
_EXPLORED = ("temperatures", "pressures", "md_steps", "max_atoms", "wide")


def named_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are given, with checked names, tuples for lists and absolute paths."""
    names = [one.name for one in fields(LearnConfig)]
    given = {known_name(key, names): value for key, value in settings.items() if value is not None}
    for name in given.keys() & _PATHS:
        values = given[name] if isinstance(given[name], list | tuple) else [given[name]]
        paths = [str(Path(value).expanduser().absolute()) for value in values]
        given[name] = paths if name in ("structures", "train") else paths[0]
    given = json.loads(json.dumps(given, default=str))  # as the folder will hold them
    return {name: tuple(v) if isinstance(v, list) else v for name, v in given.items()}


def new_config(given: Mapping[str, Any], folder: LearnFolder, resume: bool) -> LearnConfig:
    if not (given.get("structures") and given.get("temperatures")):
        nothing = f"There is no run to resume in {folder.path}. " * resume
        raise ICTPError(f"{nothing}Name a structure file, and --temperatures LOW HIGH.")
    config = LearnConfig(**given)
    form, template = choose_format(config.structures, config.format, config.template)
    return replace(config, format=form, template=template)


def read_inputs(
    config: LearnConfig, folder: LearnFolder, say: Callable[[str], None]
) -> dict[Path, bytes | str]:
    """The copies that the run keeps, so that it can go on wherever the user's files have gone."""
    options = ReadOptions(**config.reading)
    template = None
    if config.format in CODES and not config.labeller:
        path = locate_template(config.template)[1] if config.template else None
        template = open_template(str(config.format), path, elements=options.elements)
    by_file = read_seeds(config.structures, options, say, config.alloy, template)
    seeds = [seed for own in by_file.values() for seed in own]
    if config.alloy and len({number for seed in seeds for number in seed.numbers}) < 2:
        raise ICTPError("--alloy needs two elements or more. Give a structure for each, or of all.")
    if max(map(len, seeds)) > config.max_atoms:
        check_max_atoms(config.max_atoms)
    copies: dict[Path, bytes | str] = {folder.seeds: xyz_text(seeds)}
    if template:
        template.include(by_file)
        _try_template(template, config, seeds, say)
        files = template.copies(folder.template.name)
        copies |= {folder.inputs / name: content for name, content in files.items()}
    elif config.format == "cif" and not config.labeller and any(map(is_magnetic, seeds)):
        raise ICTPError("A CIF file would lose the magnetic moments. Give another --format.")
    TrainConfig.from_settings(config.training)
    if config.init:
        find_origin(config.training | {"init": config.init, "train": "-", "out": "-"}, False)
        copies[folder.start] = Path(config.init).read_bytes()
    datasets = read_datasets(config.train, options) if config.train else []
    for index, dataset in enumerate(datasets):
        say(f"--train: {dataset.summary()}")
        dataset.require_labels()
        copies[folder.given(index)] = xyz_text(dataset.frames)
    given = [atoms for dataset in datasets for atoms in dataset.frames]
    name_given_zeros(given, config)
    findings_of(given, config)
    return copies


def _try_template(
    template: Template, config: LearnConfig, seeds: Sequence[Atoms], say: Callable[[str], None]
) -> None:
    """Make the inputs of the most extreme frames, so that no later round meets a refusal."""
    form, source = str(config.format), Crystals(seeds, config.max_atoms, config.alloy)
    frames = [*source.cells, *map(source.isolated, source.elements)]
    if config.alloy or max(map(len, seeds)) > config.max_atoms:  # any composition may come
        cell = source.cells[0]
        frames += [source.substituted(cell, np.full(len(cell), z)) for z in source.elements]
    for atoms in frames:
        input_files(INPUTS[form][0], atoms, form, template, 1)
    for line in (*template.account(), *template.advice()):
        say(line)


def begin(
    config: LearnConfig, copies: Mapping[Path, bytes | str], folder: LearnFolder
) -> LearnRecord:
    folder.inputs.mkdir(exist_ok=True)
    for path in (
        *folder.given_files(),
        *(folder.inputs / name for name in _TEMPLATE_FILES.split()),
    ):
        path.unlink(missing_ok=True)  # of a start that was killed
    for path, content in copies.items():
        write_file(path, content)
    folder.save(record := LearnRecord(asdict(config)))
    return record


def resumed_config(
    given: Mapping[str, Any], record: LearnRecord, folder: LearnFolder, say: Callable[[str], None]
) -> LearnConfig:
    """The saved settings with the changes that a run allows, which go into the record."""
    saved = LearnConfig(**record.settings)
    config = replace(saved, **given)
    # Outputs are read again at each start, but the files of --train only once.
    for name in (*_FIXED, "reading") if config.train else _FIXED:
        now, then = getattr(config, name), getattr(saved, name)
        if name in _PATHS:  # the folder that holds them all may have moved
            now, then = (_file_names(paths) for paths in (now, then))
        if now != then:
            what = {"structures": "structures", "training": "--config", "reading": "reading flags"}
            raise ICTPError(
                f"The run in {folder.path} began with other {what.get(name, flag(name))}. To "
                "change that, give another --out, and keep its labels with "
                f"--train {folder.labelled}."
            )
    if config.labeller != saved.labeller and record.rounds:
        say("note: the labeller has changed. Its settings must be those of the earlier labels.")
    if any(getattr(config, name) != getattr(saved, name) for name in _EXPLORED):
        record.nothing_new = False
    if config.max_labels > saved.max_labels:
        record.nothing_new, record.spends_all = False, True
        record.checks_again = record.is_final
    if config.train_steps != saved.train_steps and record.is_final:
        record.is_final = False
    record.settings = asdict(config)
    return config


def output_options(config: LearnConfig) -> ReadOptions:
    """With --train, keys name the labels of those files. One frame may have any stress."""
    own = {k: v for k, v in config.reading.items() if not (config.train and k.endswith("_key"))}
    return replace(ReadOptions(**own), max_stress=OWN_FILES.max_stress)


def seeds(folder: LearnFolder) -> list[Atoms]:
    return [bare(one.atoms) for one in stream_structures(folder.seeds, ReadOptions(), print)]


def dft_folders(folder: LearnFolder, config: LearnConfig) -> DftFolders:
    form, template = str(config.format), None
    is_kept = folder.template.exists() or form != "espresso-in"
    if form in CODES and is_kept and not config.labeller:
        home = Path(config.template).parent if config.template else None
        template = open_template(form, folder.template, home)
    return DftFolders(folder.dft, form, template)


def _file_names(paths: tuple[str, ...] | str | None) -> list[str]:
    return [Path(one).name for one in ([paths] if isinstance(paths, str) else paths or ())]
