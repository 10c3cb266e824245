"""Measure speed and memory beside the peers. Run it on an idle machine."""

import argparse
import sys
import time
import traceback
from pathlib import Path

from benchmarks.report import Report
from benchmarks.sections import (
    accuracy,
    cluster,
    cores,
    flux,
    gpu,
    loading,
    network,
    parallel,
    peak,
    size,
    speed,
    steadiness,
    study,
    swaps,
    training,
)
from benchmarks.setting import MESSAGE_RANKS, Setting, Unavailable

SECTIONS = {
    "speed": speed.speed,
    "accuracy": accuracy.accuracy,
    "training": training.training,
    "cores": cores.cores,
    "parallel": parallel.parallel,
    "swaps": swaps.swaps,
    "size": size.size,
    "start": steadiness.start,
    "loading": loading.loading,
    "shapes": speed.shapes,
    "engines": speed.engines,
    "grade": speed.grade,
    "flux": flux.flux,
    "peak": peak.peak,
    "network": network.network,
    "cluster": cluster.cluster,
    "gpu-costs": gpu.costs,
    "study": study.study,
    "training-size": training.training_size,
    "torch-memory": size.torch_memory,
    "liquid": steadiness.liquid,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    names = ", ".join(SECTIONS)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{names} (default: all)")
    parser.add_argument("--out", type=Path, help="(default: runs/bench, or runs/bench-smoke)")
    parser.add_argument(
        "--peers",
        type=Path,
        default=".venv-peers",
        help="their environment, with a LAMMPS for ACE and MTP in lammps/",
    )
    parser.add_argument("--rounds", type=int, default=3, help="turns that each code takes")
    parser.add_argument(
        "--highest-rank",
        type=int,
        choices=MESSAGE_RANKS,
        default=MESSAGE_RANKS[-1],
        help="the highest message rank in the section speed; symmetrix-xl is slow to compile for 2",
    )
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, to see that it runs")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}. Choose from {names}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")

    out = arguments.out or Path("runs/bench-smoke" if arguments.smoke else "runs/bench")
    out.mkdir(parents=True, exist_ok=True)
    setting = Setting(out.absolute(), arguments.peers.absolute(), arguments.rounds, arguments.smoke)
    setting.message_ranks = MESSAGE_RANKS[: arguments.highest_rank + 1]
    report = Report(out, SECTIONS)
    failed = []
    for name in arguments.sections or SECTIONS:
        print(f"\n[{name}]", flush=True)
        before = time.perf_counter()
        try:
            tables = SECTIONS[name](setting)
        except Unavailable as reason:
            print(f"Skipped. {reason}")
        except Exception:  # one broken section must not cost the others their results
            traceback.print_exc()
            failed.append(name)
        else:
            report.add(name, tables, time.perf_counter() - before)
            print(*(table.markdown() for table in tables), sep="\n", flush=True)
    print(f"The results are in {out}." + (f" Failed: {', '.join(failed)}." if failed else ""))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
