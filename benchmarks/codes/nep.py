"""Fitting NEP with TorchNEP."""

import time
from collections.abc import Iterator
from pathlib import Path

import ase.io
from torchnep import train_nep


def fit(path: str, folder: str, cutoff: float, epochs: int) -> Iterator[float]:
    """Writes nep_best.txt, with TorchNEP's default descriptor and network. Yields CPU seconds."""
    element = ase.io.read(path, 0).symbols[0]  # type: ignore[union-attr]
    lines = [f"type 1 {element}", f"cutoff {cutoff} {cutoff}", f"epoch {epochs}", "batch 8"]
    lines += ["scheduler_patience 3", "stage2 1"]
    config = Path(folder, "nep.in")
    config.write_text("\n".join(lines) + "\n")
    before = time.process_time()
    train_nep(str(config), path, folder, device="cpu", run_seed=0, valid_ratio=0.05)
    yield time.process_time() - before
