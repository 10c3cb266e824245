"""The reference of the commands and of the settings, from the parsers that `ictp` itself uses."""

import argparse
import re
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import NamedTuple

from ictp.cli import COMMANDS
from ictp.config.presets import PRESETS
from ictp.config.settings import limits_of
from ictp.config.training import SETTINGS

_HELP = re.compile(r"(?P<meaning>.*?)(?: \[(?P<unit>[^]]+)\])?(?: \(default: (?P<default>.+)\))?")
_READING = "reading data"  # the title of the flags that several commands share
_GUIDES = {
    "learn": "[Active learning](../active-learning.md)",
    "train": "[Training](../training.md)",
    "eval": "[Training](../training.md#evaluation)",
    "properties": "[Properties at 0 K](../properties.md)",
    "melt": "[The melting point](../melting.md)",
    "select": "[Selecting frames](../selecting.md)",
    "inspect": "[Training data](../data.md#ictp-inspect)",
    "info": "[Using a model from Python](../python.md#deploying)",
    "deploy": "[Using a model from Python](../python.md#deploying)",
    "upgrade": "[Outside the training data](../extrapolation.md#models-without-a-bound)",
    "build-plugin": "[Installation](../installation.md)",
    "doctor": "[Installation](../installation.md)",
}


class Help(NamedTuple):
    """The parts of a help text. One that it lacks is empty."""

    meaning: str
    unit: str
    default: str

    @classmethod
    def of(cls, action: argparse.Action) -> "Help":
        match = _HELP.fullmatch((action.help or "").replace("%%", "%"))
        assert match
        meaning, unit, default = match.groups("")
        if action.required:
            default = "required"
        elif action.nargs == 0 and not isinstance(action, argparse.BooleanOptionalAction):
            default = "off"
        return cls(meaning, unit, default)


def parser_of(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"ictp {command}", add_help=False)
    import_module(f"ictp.cli.{command.replace('-', '_')}").add_arguments(parser)
    return parser


def commands_page() -> list[str]:
    blocks = [
        "# Commands",
        "`ictp COMMAND --help` prints the same flags, and `ictp --version` the version."
        " `python -m ictp` is `ictp`,\nand `python -m ictp.deploy` is `ictp deploy`. A command that"
        " refuses its input exits with status 1, or 2\nif it cannot parse its flags.",
        _table(
            ("Command", "Job"),
            ((f"[`ictp {name}`](#ictp-{name})", _sentence(job)) for name, job in COMMANDS.items()),
        ),
    ]
    for name, job in COMMANDS.items():
        parser = parser_of(name)
        groups = {group.title: group._group_actions for group in parser._action_groups}
        reads = groups.pop(_READING, None)
        own = [action for actions in groups.values() for action in actions]
        notes = [f"{_sentence(job)}. See {_GUIDES[name]}.", parser.epilog]
        if name == "train":
            own = [action for action in own if action.dest not in SETTINGS]
            notes.append("[Settings](settings.md) lists them.")
        elif reads:
            notes.append("It also takes the flags for [reading data](settings.md#reading-data).")
        rows = [(_spelling(action), *_cells(action)) for action in own]
        blocks += [
            f"## ictp {name}",
            f"```sh\n{_usage(parser)}\n```",
            "\n".join(_with_code(note) for note in notes if note),
            _table(("Argument", "Default", "Unit", "Meaning"), rows),
        ]
    return blocks


def settings_page() -> list[str]:
    blocks = [
        "# Settings",
        "Each setting of [`ictp train`](commands.md#ictp-train) is a key of its config file and of"
        " `ictp.train.train`, and a flag.\nIn a file, on and off are `true` and `false`."
        " [Training](../training.md) explains the defaults, and\n[Mathematics](../mathematics.md)"
        " the model's settings.",
    ]
    for group in parser_of("train")._action_groups:
        actions = [action for action in group._group_actions if action.dest in SETTINGS]
        if not actions:
            continue
        blocks.append(f"## {_sentence(group.title or '')}")
        if group.title == _READING:
            blocks.append(
                "Every command that reads structures takes these flags, and `ictp.read_frames`"
                " takes the keys.\nEach applies to all files of the command. See"
                " [Training data](../data.md)."
            )
        rows = [
            (
                f"`{action.dest}`<br>{_spelling(action)}",
                *_cells(action, limits_of(SETTINGS[action.dest])),
            )
            for action in actions
        ]
        blocks.append(_table(("Key and flag", "Default", "Unit", "Meaning"), rows))
    blocks += ["## Presets", "A preset replaces defaults. A config file and the flags override it."]
    changes = [
        (f"`{name}`", ", ".join(f"`{key}: {str(value).lower()}`" for key, value in values.items()))
        for name, values in PRESETS.items()
    ]
    return [*blocks, _table(("Preset", "Sets"), ((a, b or "Nothing") for a, b in changes))]


def _cells(action: argparse.Action, limits: str = "") -> tuple[str, str, str]:
    meaning, unit, default = Help.of(action)
    choices = ", ".join(f"`{choice}`" for choice in action.choices or ())
    sentences = [_with_code(_sentence(meaning)), choices and f"One of {choices}", _sentence(limits)]
    return _with_code(default), unit, ". ".join(filter(None, sentences))


def _value(action: argparse.Action) -> str:
    if isinstance(action.metavar, tuple):
        return ("{} [{}...]" if action.nargs == "+" else "{} {}").format(*action.metavar)
    name = str(action.metavar or ("NAME" if action.choices else action.dest.upper()))
    return {0: "", None: name, "?": f"[{name}]", "+": f"{name}...", "*": f"{name}..."}[action.nargs]


def _spelling(action: argparse.Action) -> str:
    *others, last = action.option_strings or [""]
    separator = "<br>" if isinstance(action, argparse.BooleanOptionalAction) else ", "
    return separator.join(f"`{text.strip()}`" for text in (*others, f"{last} {_value(action)}"))


def _usage(parser: argparse.ArgumentParser) -> str:
    if parser.usage:
        return parser.usage % {"prog": parser.prog}
    needed = (action for action in parser._actions if action.required)
    words = [word for action in needed for word in (*action.option_strings[:1], _value(action))]
    return " ".join([parser.prog, *words, "[options]"])


def _with_code(text: str) -> str:
    """Mark flags, and names with an underscore, as code."""
    return re.sub(
        r"(`[^`]*`|\]\([^)]*\))|(?<![\w-])(--[a-z][a-z-]+|[A-Za-z]+(?:_[A-Za-z]+)+)",
        lambda match: match[1] or f"`{match[2]}`",
        text,
    )


def _sentence(text: str) -> str:
    """With a capital, unless the first word is a name or a value."""
    return text if re.match(r"\w*_|(cpu|cuda)\b", text) else text[:1].upper() + text[1:]


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    columns = [column for column in zip(head, *rows, strict=True) if any(column[1:])]
    first, *others = (f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    return "\n".join([first, "|---" * len(columns) + "|", *others])
