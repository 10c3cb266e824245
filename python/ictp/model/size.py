"""The size of a model, known before any of its memory is taken."""

from itertools import pairwise

from ictp.cartesian import convolution_paths, product_paths
from ictp.config.model import ModelConfig
from ictp.errors import ICTPError

MOST_NUMBERS = 250_000_000  # in a model's weights and splines


def check_size(config: ModelConfig, elements: int) -> None:
    numbers = count_weights(config, elements) + _count_knots(config, elements)
    if numbers > MOST_NUMBERS:
        raise ICTPError(
            f"With {elements} element{'s' * (elements > 1)}, this model would hold {numbers:,} "
            f"numbers, past the limit of {MOST_NUMBERS:,}. Lower channels, latent_channels, "
            "layers, correlation or spline_intervals."
        )


def count_weights(config: ModelConfig, elements: int) -> int:
    channels, latent = config.channels, config.latent_channels or config.channels
    results = [
        path[-1][1]
        for order in range(1, config.correlation + 1)
        for path in product_paths(config.max_rank, order, config.basis == "sym")
    ]
    total = elements * channels + (channels + 1) * config.readout_hidden - channels
    for layer in range(config.layers):
        entering, leaving = config.ranks(layer)
        paths = len(convolution_paths(config.max_rank, entering))
        widths = (config.bessel_functions, *config.radial_hidden, paths * channels)
        total += sum(inputs * outputs for inputs, outputs in pairwise(widths))
        total += (entering + 1 + elements * (min(entering, leaving) + 1)) * channels**2
        total += (paths + leaving + 1) * channels * latent + channels
        products = sum(rank <= leaving for rank in results)
        total += elements * products * latent * (config.latent_channels or 1)
    return total


def _count_knots(config: ModelConfig, elements: int) -> int:
    """The first layer has a spline for each element, and the core one for each pair."""
    entering = [config.ranks(layer)[0] for layer in range(config.layers)]
    first, *others = (len(convolution_paths(config.max_rank, rank)) for rank in entering)
    latent = config.latent_channels or config.channels
    splines = elements * first * latent + sum(others) * config.channels + elements**2
    return (config.spline_intervals + 3) * (splines + max(config.radial_hidden, default=0))
