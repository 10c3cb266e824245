"""The reference is complete and current, and the other pages use the commands as they are."""

import math
import re
import shlex
from pathlib import Path
from typing import get_args

import pytest
import reference
from flag_pages import Help, parser_of

from ictp.cli import COMMANDS, main
from ictp.config.training import SETTINGS, TrainConfig
from ictp.train.fitting.schedule import fill_defaults

ROOT = Path(__file__).parents[2]
ACTIONS = [(command, action) for command in COMMANDS for action in parser_of(command)._actions]
# Every other flag that takes a real number is a physical quantity, and must state its unit.
PURE_NUMBERS = {
    *("valid_fraction", "energy_ramp", "huber_delta", "config_type_weights", "learning_rate"),
    *("readout_start", "plateau_factor", "weight_decay", "weight_average", "gradient_clip"),
    *("radial_decay", "radial_warp", "fade_start", "min_grade", "max_grade"),
}


def test_the_committed_pages_are_current():
    stale = [path.name for path, text in reference.pages().items() if path.read_text() != text]
    assert not stale, "Run `make reference`."


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_that_help_prints_has_a_row(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    printed = set(re.findall(r"(?:^  |, )(--?[a-zA-Z][\w-]*)", capsys.readouterr().out, re.M))
    section = (reference.FOLDER / "commands.md").read_text().split(f"\n## ictp {command}\n")[1]
    text = section.split("\n## ")[0] + (reference.FOLDER / "settings.md").read_text()
    cells = " ".join(re.findall(r"^\|([^|]*)", text, re.M))
    assert printed - set(re.findall(r"`(--?[\w-]+)", cells)) == {"-h", "--help"}


def test_every_flag_has_a_meaning_and_a_default():
    for command, action in ACTIONS:
        meaning, _, default = Help.of(action)
        assert " " in meaning and "default:" not in meaning and default, (command, action.dest)


def test_every_physical_quantity_has_a_unit():
    without = set()
    for command, action in ACTIONS:
        is_setting = command == "train" and action.dest in SETTINGS
        kind = SETTINGS[action.dest].type if is_setting else action.type
        if float in (kind, *get_args(kind)) and not Help.of(action).unit:
            without.add(action.dest)
    assert without == PURE_NUMBERS


def test_a_stated_default_is_the_real_one():
    for command, action in ACTIONS:
        stated, real = Help.of(action).default, action.default
        if command == "train" and action.dest in SETTINGS:
            real = getattr(
                TrainConfig.from_settings({}).model, action.dest, SETTINGS[action.dest].default
            )
            real = None if SETTINGS[action.dest].default is None else real
        if isinstance(real, bool):
            assert stated == ("on" if real else "off"), (command, action.dest)
        elif isinstance(real, int | float):
            assert (math.inf if stated == "no limit" else float(stated)) == real, action.dest
        elif isinstance(real, str):
            assert stated == real, (command, action.dest)


def test_defaults_that_follow_from_the_data_are_as_stated():
    def stated(name):
        (action,) = (
            action for command, action in ACTIONS if (command, action.dest) == ("train", name)
        )
        return [
            float(n.replace(",", "")) for n in re.findall(r"\d[\d,.]*", Help.of(action).default)
        ]

    def filled(frames, threads=1, **settings):
        return fill_defaults(TrainConfig(**settings), frames, 20 * frames, 1, threads)

    usual = filled(4000)
    assert stated("batch_atoms") == [
        20 * filled(frames, threads=64).batch_size for frames in (200, 10**6)
    ]
    steps = filled(4000, batch_size=20).epochs * 4000 / 20
    atoms = usual.epochs * 80_000 / steps
    assert stated("epochs") == [steps, atoms, filled(10**6).epochs, filled(10).epochs]
    assert stated("learning_rate") == [usual.learning_rate, filled(10, init="a").learning_rate]
    assert stated("readout_start") == [
        usual.readout_start,
        filled(10, optimiser="amsgrad").readout_start,
    ]


def test_every_name_of_the_python_api_is_described():
    entries = (reference.FOLDER / "api.md").read_text().split("\n### ")[1:]
    bare = [entry.split()[0] for entry in entries if not re.search(r"```\n\n\w|The same as", entry)]
    assert len(entries) > 25 and bare == ["ictp.cartesian.ProductPath"]  # the name of a type


def test_every_ictp_command_in_the_manual_parses():
    pages = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]
    pages += [*ROOT.glob("deploy/*.md"), *ROOT.glob("examples/**/*.md")]
    text = "".join(page.read_text() for page in pages).replace("\\\n", " ")
    shell = "".join(re.findall(r"^```(?:sh|bash)\n(.*?)^```", text, re.M | re.S))
    lines = re.findall(r"^ictp ([^$\n]*)$", shell, re.M)
    assert len(lines) > 30
    for line in lines:
        command, *words = shlex.split(line, comments=True)
        parser = parser_of(command)
        parser.allow_abbrev = False
        assert parser.parse_known_args(words)[1] == [], line
