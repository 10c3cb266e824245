"""The results on disk. A section replaces its own, and those of earlier runs stay."""

import json
import os
import platform
import re
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from benchmarks.plot import plot_accuracy, plot_speed
from benchmarks.table import Table
from ictp.files import atomic_write
from ictp.native.library import library


class Report:
    """results.json with every sample, results.md and the plots."""

    def __init__(self, folder: Path, order: Iterable[str]) -> None:
        self._folder = folder
        self._order = list(order)

    def add(self, section: str, tables: list[Table], seconds: float) -> None:
        path = self._folder / "results.json"
        results = json.loads(path.read_text()) if path.exists() else {}
        results[section] = {
            "run": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, {seconds:.0f} s, on {machine()}",
            "tables": [asdict(table) for table in tables],
        }
        with atomic_write(path) as file:
            file.write_text(json.dumps(results, ensure_ascii=False) + "\n", encoding="utf-8")
        text = "# Benchmark\n\nA cell reads: median (least-most).\n"
        for name in filter(results.__contains__, self._order):
            text += "".join(f"\n{Table(**table).markdown()}" for table in results[name]["tables"])
            text += f"\n`{name}`: {results[name]['run']}.\n"
        (self._folder / "results.md").write_text(text, encoding="utf-8")
        if section == "speed":
            plot_speed(tables[0], self._folder / "speed.png")
        if section == "accuracy":
            plot_accuracy(tables[0], self._folder / "accuracy.png")


def machine() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = name[1] if name else platform.machine()
    return f"{processor}, {simd_name()}, {os.cpu_count()} cores, torch {version('torch')}"


def simd_name() -> str:
    """The vector instructions that the native engine takes here."""
    return library().ictp_simd_name(library().ictp_simd_level()).decode()
