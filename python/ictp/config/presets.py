"""Named sets of settings, which a config file and the flags override."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "materials": {},
    "molecules": {
        "channels": 64,
        "message_rank": 2,
        "bessel_functions": 4,
        "radial_decay": 3.0,
        "radial_warp": 2.0,
        "spline_intervals": 64,
        "energy_weight": 2000.0,
        "energy_ramp": 2000.0,
        "learning_rate": 0.05,
        "cool_down": False,
    },
}
