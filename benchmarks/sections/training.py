"""The speed of training, and how its cost grows with the data."""

from collections.abc import Iterator
from contextlib import ExitStack
from statistics import mean, median

from benchmarks.setting import CORES, EXAMPLES, Setting, Unavailable
from benchmarks.table import Row, Table
from benchmarks.worker import KEEP_HEAP, ONE_THREAD, interleave
from ictp import read_frames
from ictp.engines.torch_builds import gpu_fault
from ictp.train.fitting.schedule import BATCH_ATOMS

OPTIMISERS = ("amsgrad", "soap")


def training(setting: Setting) -> list[Table]:
    work = {"path": setting.data("mo/train.xyz"), "stride": setting.size(1, 30), "batch_size": 2}
    with setting.worker() as ours, setting.peer_worker(**KEEP_HEAP) as peer:
        tasks = {
            name: ours.task("ictp_training.epochs", **work, channels=32, optimiser=name)
            for name in OPTIMISERS
        }
        tasks["mace"] = peer.task("mace_torch.epoch_parts", **work, parts=setting.rounds)
        times = interleave(tasks, 1 + setting.rounds)
    table = Table(
        "Training",
        "One epoch on the Mo set of Zuo et al.: 32 channels, L = 1, batch 2, float32, one thread,"
        " with energy, forces and stress in the loss, a weight average and no validation."
        f" mace-torch, with the heap kept, runs one epoch in {setting.rounds} parts between ours.",
    )
    mace = sum(times["mace"])
    for name in OPTIMISERS:
        table.rows.append({"code": "ictp", "optimiser": name, "s/epoch": times[name]})
        table.at_least(f"Speed-up over mace-torch, {name}", mace / median(times[name]), 12)
    table.rows.append({"code": "mace-torch", "optimiser": "amsgrad", "s/epoch": mace})
    return [table]


def on_gpu(setting: Setting) -> Iterator[Table]:
    if fault := gpu_fault() if setting.device == "cuda" else "torch does not run on OpenCL.":
        raise Unavailable(f"Training cannot use this device: {fault}")
    stride, copies = setting.size((1, 4), (4, 1))
    path = EXAMPLES / "tavcrw/demo_train.xyz"
    work = {"path": path, "stride": stride, "copies": copies}
    atoms = [len(frame) for frame in read_frames(path)[::stride] * copies]
    table = Table(
        "Training",
        f"Seconds for an epoch on {len(atoms)} frames of the demo with {sum(atoms):,} atoms, in"
        " float32: with the torch engine on the GPU, and with the native engine on the CPU. The"
        " smallest batch is the default for so few frames.",
    )
    ways = {"GPU": ("cuda", 1), "1 core": ("cpu", 1), f"{CORES} cores": ("cpu", CORES)}
    with ExitStack() as stack:
        workers = {
            way: stack.enter_context(setting.worker(**dict.fromkeys(ONE_THREAD, str(threads))))
            for way, (_, threads) in ways.items()
        }
        for name, preset in (("default", "materials"), ("fast preset", "fast")):
            for batch in setting.size((round(BATCH_ATOMS / mean(atoms)), 32, 128), (6,)):
                settings = {**work, "preset": preset, "batch_size": batch}
                tasks = {
                    way: workers[way].task(
                        "ictp_training.epochs", **settings, device=device, threads=threads
                    )
                    for way, (device, threads) in ways.items()
                }
                row: Row = {"model": name, "atoms in a batch": round(batch * mean(atoms))}
                table.rows.append(row | interleave(tasks, 1 + min(setting.rounds, 2)))
                yield table


def training_size(setting: Setting) -> list[Table]:
    work = {"path": setting.data("nbmotaw/train.xyz"), "stride": setting.size(1, 80)}
    table = Table(
        "Training on more data",
        "One epoch on the Nb-Mo-Ta-W set of Li et al., and on ten copies of it: 32 channels, L = 1,"
        " batch 32, one thread. The memory is the rise of the resident peak, with the data in it.",
    )
    costs = []
    for copies in (1, 10):
        with setting.worker() as worker:
            costs.append(next(worker.task("ictp_training.first_epoch", **work, copies=copies)))
    table.rows += costs
    for name, column in (("Time", "epoch, s"), ("Memory", "MB")):
        table.at_most(f"{name} for ten times the data", costs[1][column] / costs[0][column], 11)
    return [table]
