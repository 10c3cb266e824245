"""Turning what an earlier release stored into today's records.

Each function is called where its file is read, and all other code knows only today's records.
A change of a stored format adds its step here, and its files to tests/formats/. A .pt file of
format 1 or 2 is another container, which deploy/old_formats.py reads.
"""

from typing import Any

from ictp.errors import ICTPError

CONFIG_VERSION = 4
CHECKPOINT_VERSION = 3
LEARN_VERSION = 2
MELT_VERSION = 1

# By the version that added it: the value of a setting that does what was done before.
_ADDED: dict[int, dict[str, Any]] = {
    2: {
        "preset": "materials",
        "least_atoms": 1.0,
        "floating_zero": False,
        "share_elements": False,
        "readout_start": 1.0,
        "radial_decay": 0.0,
        "radial_warp": 0.0,
        "core": "zbl",
    },
    3: {"replay": False, "energy_zeros": "shared"},
    4: {"batch_atoms": 200},
}
_PRESETS_UP_TO_3: dict[str, dict[str, Any]] = {
    "materials": {},
    "fast": {
        "channels": 16,
        "message_rank": 0,
        "radial_hidden": [32, 32],
        "spline_intervals": 64,
        "learning_rate": 0.025,
    },
}
# Versions 1 and 2 did not state theirs. They saved all settings, these among them, of which
# a config that a person wrote has few.
_SAVED_BY_ALL = {
    *("config_type_weights", "plateau_factor", "plateau_patience", "engine", "threads"),
    *("readout_hidden", "envelope_power", "spline_intervals", "centre_energies", "train_size"),
    *("energy_key", "virial_key", "length_unit", "stress_sign", "max_stress", "allow_truncated"),
}


def config_file(values: dict[str, Any]) -> dict[str, Any]:
    """The settings of a saved config or run, with its version if it is one that stated none.

    That goes by most of the keys, so that taking out a few lines changes no others.
    """
    if "config_version" in values or 2 * len(values.keys() & _SAVED_BY_ALL) <= len(_SAVED_BY_ALL):
        return values
    is_second = 2 * len(values.keys() & _ADDED[2].keys()) > len(_ADDED[2])
    return values | {"config_version": 2 if is_second else 1}


def todays_settings(values: dict[str, Any]) -> dict[str, Any]:
    """Complete settings of an earlier `config_version`, so that they mean what they meant."""
    version = values.get("config_version", CONFIG_VERSION)
    _refuse_later("The config", version, CONFIG_VERSION)
    later = (added for since, added in _ADDED.items() if since > version)
    return {name: value for added in later for name, value in added.items()} | values


def earlier_presets(values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The presets that meant something else in the `config_version` of these settings."""
    return _PRESETS_UP_TO_3 if values.get("config_version", CONFIG_VERSION) <= 3 else {}


def checkpoint(record: dict[str, Any], name: str) -> dict[str, Any]:
    """Its `unfitted` are the beginnings of the names of tensors that it lacks."""
    version = record["format_version"]
    _refuse_later(name, version, CHECKPOINT_VERSION)
    record = {"grade_scale": None, "exact_atoms": (), "coverage": None, "provenance": None} | record
    record["config"] = {"core": "zbl"} | record["config"]
    return record | {"unfitted": ("bound.", "grade.") if version < 2 else ()}


def run_state(state: dict[str, Any], name: str) -> dict[str, Any]:
    """That of resume.ckpt. If `anchored` is None, the run held all isolated atoms."""
    state = {"anchored": None, "new": [], "replay": None, "given": None, "findings": {}} | state
    given = state["given"] and checkpoint(state["given"], name)
    return state | {"settings": config_file(state["settings"]), "given": given}


def learn_record(record: dict[str, Any], name: str) -> dict[str, Any]:
    """That of learn.json, without its version."""
    _refuse_later(name, record.pop("version"), LEARN_VERSION)
    record["settings"].setdefault("defects", False)
    record["settings"]["training"] = config_file(record["settings"]["training"])
    return {"aside": {}, "digest": None} | record


def melt_record(record: dict[str, Any], name: str) -> dict[str, Any]:
    """That of the settings.json of `ictp melt`."""
    _refuse_later(name, record["version"], MELT_VERSION)
    return record


def _refuse_later(name: str, version: int, newest: int) -> None:
    if not 1 <= version <= newest:
        raise ICTPError(
            f"{name} has format version {version}, and this ictp reads 1 to {newest}."
            + " Upgrade ictp." * (version > 0)
        )
