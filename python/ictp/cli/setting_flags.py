"""The flags of settings, among them those that every command which reads data shares."""

import argparse
from dataclasses import MISSING, Field, fields
from typing import Any

from ictp.config.presets import PRESETS
from ictp.config.reading import ReadOptions
from ictp.config.settings import checked, kinds_of


def add_setting(group: argparse._ActionsContainer, setting: Field) -> None:
    """Its value is None unless the flag is given."""
    container, kind = kinds_of(setting)
    flag: dict[str, Any] = {"help": setting.metadata["help"]}
    if setting.default not in (None, (), MISSING) and setting.default is not False:
        usual = PRESETS["materials"].get(setting.name, setting.default)
        flag["help"] += f" (default: {_as_typed(usual)})"
    if setting.default is False:
        flag |= {"action": "store_const", "const": True}
    elif kind is bool:
        flag["action"] = argparse.BooleanOptionalAction
    elif "choices" in setting.metadata:
        flag |= {"type": str.lower, "choices": setting.metadata["choices"]}
    else:
        flag["metavar"] = setting.metadata.get("metavar", {int: "N", float: "X"}.get(kind, "NAME"))
    if container:
        flag |= {"nargs": "+", "action": "extend"}
    group.add_argument(f"--{setting.name.replace('_', '-')}", **flag)


def add_settings(group: argparse._ActionsContainer, config: Any) -> None:
    """A flag for each field of a dataclass that has a help text."""
    for setting in fields(config):
        if setting.metadata:
            add_setting(group, setting)


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    add_settings(parser.add_argument_group("reading data"), ReadOptions)


def read_flag_values(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of ReadOptions that the user gave."""
    given = ((one, getattr(arguments, one.name)) for one in fields(ReadOptions))
    return {one.name: checked(one, value) for one, value in given if value is not None}


def _as_typed(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
