"""Named sets of settings, which a config file and the flags override."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "materials": {"channels": 16, "latent_channels": 16},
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
    "fast": {
        "layers": 1,
        "channels": 16,
        "latent_channels": 16,
        "message_rank": 0,
        "radial_hidden": [32, 32],
        "readout_hidden": 64,
        "spline_intervals": 64,
    },
}

# The default length of a run, over the usual one. A small model needs more steps, which are cheap.
LONGER_RUNS = {"fast": 3}
