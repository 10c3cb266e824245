"""The import paths of earlier releases, for programs and pickles that name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old path gives the very module of its new one. A single name that has left a module is
# imported there as `name as name`.
MOVED = {
    "ictp.data.checks": "ictp.data.checking.structure",
    "ictp.data.clues": "ictp.data.checking.clues",
    "ictp.data.distances": "ictp.data.reporting.distances",
    "ictp.data.findings": "ictp.data.reporting.findings",
    "ictp.data.fixed_atoms": "ictp.data.labels.fixed_atoms",
    "ictp.data.json_stream": "ictp.data.parsing.json_stream",
    "ictp.data.keys": "ictp.data.labels.keys",
    "ictp.data.names": "ictp.data.labels.names",
    "ictp.data.plausibility": "ictp.data.checking.plausibility",
    "ictp.data.provenance": "ictp.data.reporting.provenance",
    "ictp.data.report": "ictp.data.reporting.report",
    "ictp.data.stated_units": "ictp.data.labels.stated_units",
    "ictp.data.stress": "ictp.data.labels.stress",
    "ictp.data.text": "ictp.opening.text",
    "ictp.data.units": "ictp.data.labels.units",
    "ictp.data.values": "ictp.data.parsing.values",
    "ictp.devices": "ictp.hardware.devices",
    "ictp.model.convolution": "ictp.torch_engine.convolution",
    "ictp.model.core": "ictp.model.repulsion",
    "ictp.model.geometry": "ictp.torch_engine.geometry",
    "ictp.model.products": "ictp.torch_engine.products",
    "ictp.model.sparse": "ictp.torch_engine.sparse",
    "ictp.model.stages": "ictp.torch_engine.sweeps",
    "ictp.model.tables": "ictp.tables",
    "ictp.model.torch_form": "ictp.torch_engine.layer",
    "ictp.model_config": "ictp.config.model",
    "ictp.neighbours": "ictp.structures.neighbours",
    "ictp.nonsense": "ictp.evaluation.nonsense",
    "ictp.placement": "ictp.evaluation.placement",
    "ictp.presets": "ictp.config.presets",
    "ictp.read_options": "ictp.config.reading",
    "ictp.settings": "ictp.config.settings",
    "ictp.torch_builds": "ictp.hardware.torch_builds",
    "ictp.train_config": "ictp.config.training",
}


class _Importer:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    """Go first, since an editable install remembers where each file once was."""
    sys.meta_path.insert(0, _Importer())


def moved_module(package: str, name: str) -> ModuleType:
    """A package's `__getattr__`, for `package.name` without an import of its own."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
