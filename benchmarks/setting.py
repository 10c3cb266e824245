"""What the sections share: the options of a run, its model files and its workers."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from benchmarks.worker import Worker

Size = TypeVar("Size")
MESSAGE_RANKS = (0, 1, 2)
EXAMPLES = Path(__file__).parents[1] / "examples"
CORES = len(os.sched_getaffinity(0))


class Unavailable(Exception):
    """A section lacks something that it needs, and is skipped."""


@dataclass
class Setting:
    out: Path
    peers: Path  # their environment, which also keeps their models
    rounds: int
    smoke: bool  # tiny sizes, which only show that the benchmark runs
    message_ranks: tuple[int, ...] = MESSAGE_RANKS  # of the comparison with the peers
    device: str = "cuda"  # of the GPU report
    _models: dict[str, Path] = field(default_factory=dict)

    def size(self, real: Size, smoke: Size) -> Size:
        return smoke if self.smoke else real

    def worker(self, **variables: str) -> Worker:
        return Worker(self.out / "workers.log", **variables)

    def peer_worker(self, **variables: str) -> Worker:
        python = self.peers / "bin" / "python"
        if not python.exists():
            raise Unavailable(f"The peers are not in {self.peers}. `make bench` installs them.")
        return Worker(self.out / "workers.log", python, OMP_PROC_BIND="false", **variables)

    def model(self, message_rank: int, **config: Any) -> Path:
        """Our deployed model for the alloy, with random weights."""
        from benchmarks.codes.ictp_models import write_model

        name = "-".join(re.findall(r"[\w.]+", str([f"L{message_rank}", *config.values()])))
        if name not in self._models:
            (self.out / "models").mkdir(exist_ok=True)
            self._models[name] = self.out / "models" / f"{name}.pt"
            write_model(self._models[name], message_rank=message_rank, **config)
        return self._models[name]

    def preset_model(self, preset: str) -> Path:
        """The same in the shape of a preset."""
        from ictp.config.training import TrainConfig

        return self.model(**vars(TrainConfig.from_settings({"preset": preset}).model))

    def ready_model(self) -> Path:
        """The trained model of examples/tavcrw, deployed."""
        from ictp.deploy import deploy

        if "ready" not in self._models:
            (self.out / "models").mkdir(exist_ok=True)
            self._models["ready"] = self.out / "models/ready.pt"
            deploy(EXAMPLES / "tavcrw/model.ckpt", self._models["ready"])
        return self._models["ready"]

    def peer_models(self, message_rank: int) -> tuple[Path, Path]:
        """The same shape for mace-torch and for symmetrix-xl. They are made once and kept."""
        mace = self.peers / "models" / f"L{message_rank}.model"
        symmetrix = mace.with_suffix(".json")
        if not symmetrix.exists():
            with self.peer_worker() as worker:
                print(f"symmetrix-xl compiles for L = {message_rank}, once. It takes minutes.")
                mace.parent.mkdir(exist_ok=True)
                next(worker.task("mace_torch.alloy_model", message_rank=message_rank, path=mace))
                next(worker.task("symmetrix_xl.convert", mace_path=mace, path=symmetrix))
        return mace, symmetrix

    def data(self, name: str) -> Path:
        """A file of the public data sets, which are not part of the project."""
        folder = os.environ.get("ICTP_SHARED_DATA")
        if not folder or not (Path(folder) / name).is_file():
            raise Unavailable(f"Set ICTP_SHARED_DATA to a folder that holds {name}.")
        return Path(folder).resolve() / name
