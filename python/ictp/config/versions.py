"""The versions of a config, and what the settings that an earlier one lacks were then."""

from typing import Any

from ictp.errors import ICTPError

CONFIG_VERSION = 3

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
}
# Versions 1 and 2 did not state theirs. They saved all settings, these among them, of which
# a config that a person wrote has few.
_SAVED_BY_ALL = {
    *("config_type_weights", "plateau_factor", "plateau_patience", "engine", "threads"),
    *("readout_hidden", "envelope_power", "spline_intervals", "centre_energies", "train_size"),
    *("energy_key", "virial_key", "length_unit", "stress_sign", "max_stress", "allow_truncated"),
}


def earlier_values(version: int) -> dict[str, Any]:
    """The settings that came after this version, as it ran."""
    later = (values for added, values in _ADDED.items() if added > version)
    return {name: value for values in later for name, value in values.items()}


def as_saved(values: dict[str, Any]) -> dict[str, Any]:
    """Complete the settings that an earlier version saved, so that they mean what they meant."""
    version = version_of(values)
    if not 1 <= version <= CONFIG_VERSION:
        raise ICTPError(
            f"config_version is {version}, and this ictp reads 1 to {CONFIG_VERSION}."
            + " Upgrade ictp." * (version > 0)
        )
    return earlier_values(version) | values


def version_of(values: dict[str, Any]) -> int:
    """As stated, or else by most of the keys, so that taking out a few lines changes no others."""
    if "config_version" in values:
        return values["config_version"]
    if 2 * len(values.keys() & _SAVED_BY_ALL) <= len(_SAVED_BY_ALL):
        return CONFIG_VERSION
    return 2 if 2 * len(values.keys() & _ADDED[2].keys()) > len(_ADDED[2]) else 1
