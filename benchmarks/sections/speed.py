"""Energy, forces and stress of the alloy: ictp and the peers, taking turns on one core."""

from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

from benchmarks.codes.lammps import SKIN, Simulation
from benchmarks.report import simd_name
from benchmarks.setting import MESSAGE_RANKS, Setting
from benchmarks.table import Table
from benchmarks.worker import KEEP_HEAP, interleave

NATIVE, AVX2, TORCH = "ictp native, ASE", "ictp native, ASE, AVX2", "ictp torch, ASE"
LAMMPS, MACE = "ictp native, LAMMPS", "mace-torch"
TORCH_KEPT, MACE_KEPT = f"{TORCH}, heap kept", f"{MACE}, heap kept"
SYMMETRIX = {"symmetrix-xl, speed": "speed", "symmetrix-xl, capacity": "capacity"}
SHORT_TURNS = 4  # of the fast codes, for each of the slow ones
LEADS = {0: 14, 1: 10, 2: 5}  # over symmetrix-xl, with AVX-512
NARROW_LEADS = {0: 6, 1: 5, 2: 5}
Times = dict[str, list[float]]


def speed(setting: Setting) -> list[Table]:
    repeat, seconds = setting.size((10, 0.1), (4, 0.0))
    first: dict[int, Times] = {}
    later: dict[int, Times] = {}
    with ExitStack() as stack:
        ours = stack.enter_context(setting.worker())
        ours_avx2 = stack.enter_context(setting.worker(ICTP_SIMD="avx2"))
        ours_kept = stack.enter_context(setting.worker(**KEEP_HEAP))
        mace = stack.enter_context(setting.peer_worker())
        mace_kept = stack.enter_context(setting.peer_worker(**KEEP_HEAP))
        symmetrix = stack.enter_context(setting.peer_worker(**KEEP_HEAP))
        simulation = stack.enter_context(Simulation(repeat))
        for rank in setting.message_ranks:
            mace_model, symmetrix_model = setting.peer_models(rank)
            work = {"repeat": repeat, "seconds": seconds}
            our_work = {"path": setting.model(rank), **work}
            tasks: dict[str, Iterator[list[float]]] = {
                NATIVE: ours.task("ictp_python.steps", **our_work, engine="native"),
                AVX2: ours_avx2.task("ictp_python.steps", **our_work, engine="native"),
                TORCH: ours.task("ictp_python.steps", **our_work, engine="torch"),
                TORCH_KEPT: ours_kept.task("ictp_python.steps", **our_work, engine="torch"),
            }
            for code, profile in SYMMETRIX.items():
                tasks[code] = symmetrix.task(
                    "symmetrix_xl.steps", path=symmetrix_model, **work, execution_profile=profile
                )
            tasks[MACE_KEPT] = mace_kept.task("mace_torch.steps", path=mace_model, **work)
            first[rank] = interleave(tasks, 1)
            simulation.start(setting.model(rank))
            slow = {code: tasks.pop(code) for code in (TORCH, TORCH_KEPT, MACE_KEPT)}
            tasks[LAMMPS] = simulation.steps(seconds)
            later[rank] = {code: [] for code in tasks | slow}
            for _ in range(setting.rounds):
                for code, new in (interleave(tasks, SHORT_TURNS) | interleave(slow, 1)).items():
                    later[rank][code] += new
            # mace-torch keeps nothing between calls, and one call takes up to half a minute.
            later[rank][MACE] = next(mace.task("mace_torch.steps", path=mace_model, **work))

    steps = _table(
        "Speed",
        f"µs per atom for energy, forces and stress of {2 * repeat**3:,} atoms of rattled bcc"
        " Ta-V-Cr-W: 2 layers, 32 channels, max rank 3, correlation 3, cutoff 5 Å, float32, one"
        " thread. The atoms move a little before each call. ictp and symmetrix-xl keep their"
        f" neighbour lists, with a skin of 0.5 Å ({SKIN:g} Å in LAMMPS, where a whole step counts)."
        " symmetrix-xl runs in both of its profiles, and the faster one is the one to beat."
        " With the heap kept, as it also is for symmetrix-xl, glibc never returns freed memory:"
        f" {' '.join(map('='.join, KEEP_HEAP.items()))}. Without that, mace-torch is timed once.",
        later,
    )
    for rank, times in later.items():
        _judge(steps, rank, {code: median(samples) for code, samples in times.items()})
    method = "µs per atom for the first call on that structure, which builds the neighbour list."
    return [steps, _table("A new structure", method, first)]


def shapes(setting: Setting) -> list[Table]:
    repeat, seconds = setting.size((10, 0.2), (4, 0.0))
    variants: dict[str, dict[str, object]] = {
        "32 channels, float32": {},
        "32 channels, float64": {"dtype": "float64"},
        "128 channels, float32": {"channels": 128},
    }
    results = {}
    with setting.worker() as worker:
        for rank in MESSAGE_RANKS:
            work = {"repeat": repeat, "seconds": seconds, "engine": "native"}
            tasks = {
                name: worker.task("ictp_python.steps", path=setting.model(rank, **config), **work)
                for name, config in variants.items()
            }
            interleave(tasks, 1)
            results[rank] = interleave(tasks, setting.rounds)
    method = f"µs per atom for the native engine through ASE, on {2 * repeat**3:,} atoms."
    return [_table("Other shapes", method, results, "model")]


def engines(setting: Setting) -> list[Table]:
    repeat, seconds = setting.size((8, 0.2), (4, 0.0))
    variants: dict[str, dict[str, object]] = {
        "sym+lt: 64 channels, 16 latent": {"channels": 64, "latent_channels": 16},
        "max rank 4": {"max_rank": 4},
    }
    method = f"µs per atom through ASE at L = 2, on {2 * repeat**3:,} atoms."
    table = Table("Coupled channels and max rank 4", method)
    with setting.worker() as worker:
        for name, config in variants.items():
            work = {"path": setting.model(2, **config), "repeat": repeat, "seconds": seconds}
            tasks = {
                engine: worker.task("ictp_python.steps", **work, engine=engine)
                for engine in ("native", "torch")
            }
            interleave(tasks, 1)
            times = interleave(tasks, setting.rounds)
            table.rows.append({"model": name, **times})
            gain = median(times["torch"]) / median(times["native"])
            table.at_least(f"{name}: speed-up of native over torch", gain, 4)
    return [table]


def grade(setting: Setting) -> list[Table]:
    repeat, seconds = setting.size((10, 0.1), (4, 0.0))
    results = {}
    with Simulation(repeat) as plain, Simulation(repeat) as graded:
        for rank in MESSAGE_RANKS:
            plain.start(setting.model(rank))
            graded.start(setting.model(rank))
            graded.send("fix grade all pair 1 ictp extrapolation 1", "run 0 post no")
            tasks = {"without": plain.steps(seconds), "with": graded.steps(seconds)}
            results[rank] = interleave(tasks, 5 * setting.rounds)
            graded.send("unfix grade")
    method = "µs per atom of a LAMMPS step, with the grade computed at every step and without it."
    table = _table("The extrapolation grade", method, results, "grade")
    for rank, times in results.items():
        cost = 100 * (median(times["with"]) / median(times["without"]) - 1)
        table.at_most(f"L = {rank}: cost of the grade, %", cost, 5)
    return [table]


def _table(title: str, method: str, results: dict[int, Times], heading: str = "code") -> Table:
    table = Table(title, method)
    for name in results[0]:
        cells = {f"L = {rank}": times[name] for rank, times in results.items()}
        table.rows.append({heading: name, **cells})
    return table


def _judge(table: Table, rank: int, time: dict[str, float]) -> None:
    symmetrix = min(SYMMETRIX, key=time.__getitem__)
    lead = (LEADS if simd_name() == "avx512" else NARROW_LEADS)[rank]
    for name, ours, other, target in (
        ("native over symmetrix-xl", NATIVE, symmetrix, lead),
        ("native over mace-torch, heap kept", NATIVE, MACE_KEPT, 30),
        ("LAMMPS over ASE", LAMMPS, NATIVE, 1),
        ("torch over mace-torch", TORCH, MACE, 6),
        ("torch over mace-torch, both with the heap kept", TORCH_KEPT, MACE_KEPT, 6),
    ):
        table.at_least(f"L = {rank}: speed-up of {name}", time[other] / time[ours], target)
