"""Write the text of the GPU kernels as C++ strings: gpu/source/, and the generated convolutions.

Usage: generate_gpu.py OUTPUT. The names in the generated code are those of gpu/source/edges.cl.
A thread has one channel, and sums over the edges in registers, as a SIMD lane does on the CPU.
"""

import sys
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import accumulate, groupby
from math import ceil, factorial, isqrt, sqrt
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from algebra import Column, columns_of, expression, gradients, scaled

from ictp.cartesian import convolution_paths, harmonic_polynomials

HIGHEST_RANK = 4
KINDS = {1: "real", 2: "real2", 4: "real4"}  # by the width of a load
PARTS = "xyzw"
SUMS = 112  # that a thread holds in registers
Key = TypeVar("Key")
Sums = dict[tuple[int, int, int], dict[int, float]]  # (path, feature, harmonic) -> what it feeds


class Pack(NamedTuple):
    """A path's place in a row of the spline, which has [channel][width] from `start` paths on."""

    start: int
    width: int
    place: int


class Sum:
    """Variables that are declared by their first term, which saves an addition to zero."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def add(self, name: str, term: str) -> str:
        is_new = name not in self.names
        self.names.add(name)
        return f"real {name} = {term};" if is_new else f"{name} += {term};"


def unit_of(y: int) -> float:
    """The kernels divide a harmonic by this. Its derivatives are then whole multiples of the
    harmonics below, if those by x and y are doubled, and cost few products."""
    l = isqrt(y)
    m = y - l * l - l
    return sqrt(factorial(l + m) * factorial(l - m) * (2 if m else 1))


def scaled_columns(max_rank: int, input_rank: int) -> list[Column]:
    return [
        c._replace(feeds={y: times(feeds, unit_of(y)) for y, feeds in c.feeds.items()})
        for c in columns_of(max_rank, input_rank)
    ]


def times(coefficients: dict[Key, float], factor: float) -> dict[Key, float]:
    return {key: factor * coefficient for key, coefficient in coefficients.items()}


def harmonics() -> Iterator[str]:
    yield "DEVICE void fill_harmonics(LOCAL real* harmonics, real x, real y, real z) {"
    for l in range(1, HIGHEST_RANK + 1):
        yield f"#if MAX_RANK >= {l}"
        for m, polynomial in enumerate(harmonic_polynomials(l)):
            yield f"harmonics[{l**2 + m}] = {expression(times(polynomial, 1 / unit_of(l**2 + m)))};"
        yield "#endif"
    yield "}"


def sums_of(columns: Iterable[Column]) -> Sums:
    return {(c.path, c.feature, y): feeds for c in columns for y, feeds in c.feeds.items()}


def size(columns: list[Column]) -> int:
    return sum(len(c.feeds) for c in columns)


def tiles(columns: list[Column]) -> list[list[Column]]:
    """Whole paths, so that each spline is read once. Every tile reads the senders' features of its
    ranks, so a rank is split only where it must be. Then it is split evenly, and in the order of
    the harmonics, so that few tiles need the gradient of each."""
    paths = [list(group) for _, group in groupby(columns, lambda c: c.path)]
    packed: list[list[Column]] = []
    for feature in sorted({path[0].feature for path in paths}):
        own = [path for path in paths if path[0].feature == feature]
        total = sum(map(size, own))
        if packed and size(packed[-1]) + total <= SUMS:
            parts = packed[-1:]
        else:
            parts = [[] for _ in range(ceil(total / SUMS))]
            packed += parts
        for path, end in zip(own, accumulate(map(size, own)), strict=True):
            parts[int((end - size(path) / 2) / total * len(parts))].extend(path)
    return [part for part in packed if part]


def packs(columns: list[Column]) -> dict[int, Pack]:
    """Where each path lies in a row of the spline: with those of its tile, by four, two or one."""
    found: dict[int, Pack] = {}
    start = 0
    for tile in tiles(columns):
        left = list(dict.fromkeys(c.path for c in tile))
        while left:
            width = next(width for width in (4, 2, 1) if width <= len(left))
            found |= {path: Pack(start, width, place) for place, path in enumerate(left[:width])}
            start, left = start + width, left[width:]
    return found


@cache
def tilts(rank: int) -> dict[tuple[int, int], dict[int, float]]:
    """The derivatives of a rank's harmonics, as `unit_of` describes them.

    (axis, harmonic below) -> the coefficient of each harmonic whose derivative holds it.
    """
    below, derivatives = harmonic_polynomials(rank - 1), gradients(rank)
    monomials = sorted({monomial for polynomial in below for monomial in polynomial})
    basis = np.array([[polynomial.get(m, 0.0) for polynomial in below] for m in monomials])
    found: dict[tuple[int, int], dict[int, float]] = {}
    for (y, axis), derivative in derivatives.items():
        if isqrt(y) != rank:
            continue
        wanted = [derivative.get(monomial, 0.0) for monomial in monomials]
        solution = np.linalg.solve(basis.T @ basis, basis.T @ wanted)
        assert np.allclose(basis @ solution, wanted, rtol=0, atol=1e-13)
        for m in np.flatnonzero(np.abs(solution) > 1e-12).tolist():
            lower = (rank - 1) ** 2 + m
            coefficient = solution[m] * unit_of(lower) / unit_of(y) * (2 if axis < 2 else 1)
            assert abs(coefficient - round(coefficient)) < 1e-12
            found.setdefault((axis, lower), {})[y] = round(coefficient)
    return found


def places_by_rank(max_rank: int, input_rank: int) -> dict[int, int]:
    """Where each component of the result goes, so that the tensors of one rank lie together."""
    ranks = [l3 for _, _, l3 in convolution_paths(max_rank, input_rank) for _ in range(2 * l3 + 1)]
    order = sorted(range(len(ranks)), key=ranks.__getitem__)
    return {component: place for place, component in enumerate(order)}


def times_harmonic(factor: str, y: int) -> str:
    return f"{factor} * y{y}" if y else factor


def each_edge(columns: list[Column], record: str, layout: dict[int, Pack]) -> Iterator[str]:
    """Opens the loop over `left` edges, whose cursors `edge` and `link` must be declared. The
    compiler drops the loads that a tile does not use."""
    yield "#pragma unroll 1"
    yield f"for (; left > 0; --left, edge += {record}, link += 2) {{"
    for width in sorted({layout[c.path].width for c in columns}):
        row = f"link[1], {len(layout)} * CONVOLVED_WIDTH"
        yield f"TABLE {KINDS[width]}* knots{width} = ROW({KINDS[width]}, spline{width}, {row});"
    yield "GLOBAL const real* features = ROW(real, sent, link[0], SENT_WIDTH);"
    yield "const real4 w = QUAD(edge + WEIGHT);"
    for y in range((max(c.l1 for c in columns) + 1) ** 2):
        if y % 4 == 0:
            yield f"const real4 quad{y} = QUAD(edge + HARMONIC + {y});"
        yield f"const real y{y} = quad{y - y % 4}.{PARTS[y % 4]};"
    for f in sorted({c.feature for c in columns}):
        yield f"const real h{f} = FIRST ? one : features[{f} * WIDTH];"


def knot(pack: Pack, k: int) -> str:
    return f"k{pack.start}_{k}" + (f".{PARTS[pack.place]}" if pack.width > 1 else "")


def open_path(path: int, layout: dict[int, Pack]) -> Iterator[str]:
    """Loads the path's pack if it is the first there, and makes its radial function."""
    pack = layout[path]
    for k in range(4 if pack.place == 0 else 0):
        place = f"{(k * len(layout) + pack.start)} * CONVOLVED_WIDTH / {pack.width}"
        yield f"const {KINDS[pack.width]} k{pack.start}_{k} = knots{pack.width}[{place}];"
    yield f"const real r{path} = {' + '.join(f'{knot(pack, k)} * w.{PARTS[k]}' for k in range(4))};"


def forward_tile(
    columns: list[Column], layout: dict[int, Pack], places: dict[int, int]
) -> Iterator[str]:
    """Sum radial × feature × harmonic over the edges, then couple the ranks once."""
    sums = sums_of(columns)
    yield "{ real " + ", ".join("s{}_{}_{} = 0".format(*key) for key in sums) + ";"
    yield "LOCAL const real* edge = edges; LOCAL const int* link = links; int left = count;"
    yield from each_edge(columns, "FORWARD_RECORD", layout)
    for path, group in groupby(columns, lambda c: c.path):
        yield from open_path(path, layout)
        for c in group:
            terms = (f"s{path}_{c.feature}_{y} += {times_harmonic('t', y)};" for y in c.feeds)
            yield f"{{ const real t = r{path} * h{c.feature}; {' '.join(terms)} }}"
    yield "}"
    results: dict[int, list[str]] = {}
    for key, feeds in sums.items():
        for result, coefficient in feeds.items():
            results.setdefault(result, []).append(scaled(coefficient, "s{}_{}_{}".format(*key)))
    for result, parts in results.items():
        target = f"result[{places[result]} * CONVOLVED_WIDTH]"
        yield f"{target} = (add ? {target} : 0) + {' + '.join(parts)};"
    yield "}"


def combination(coefficients: dict[int, float], prefix: str, scale: float = 1) -> str:
    return " + ".join(scaled(scale * c, f"{prefix}{key}") for key, c in coefficients.items())


def pull_scalar(column: Column, total: Sum) -> Iterator[str]:
    """A column that multiplies all harmonics of its rank l by a scalar. Its gradient by the
    direction takes only the harmonics below, and by Euler's theorem gives the value as well."""
    path, rank = column.path, column.l1
    for axis in range(3):
        lower = (y for along, y in tilts(rank) if along == axis)
        terms = (times_harmonic(f"n{path}_{axis}_{y}", y) for y in lower)
        yield f"const real v{path}_{axis} = {' + '.join(terms)};"
        yield total.add(f"by_axis{axis}", f"v{path}_{axis} * (r{path} * {scaled(rank, 'h0')})")
    yield f"const real u{path}_0 = v{path}_0 * y3 + v{path}_1 * y1 + v{path}_2 * y2;"


def pull_column(column: Column, total: Sum) -> Iterator[str]:
    path, feature = column.path, column.feature
    m = {y: f"m{path}_{feature}_{y}" for y in column.feeds}
    yield f"const real u{path}_{feature} = {' + '.join(times_harmonic(m[y], y) for y in m)};"
    yield from (total.add(f"by_y{y}", f"{m[y]} * (r{path} * h{feature})") for y in m if y)


def backward_tile(
    columns: list[Column], layout: dict[int, Pack], places: dict[int, int], written: set[int]
) -> Iterator[str]:
    """One pass over the edges. `written` has the features whose gradients earlier tiles began."""
    sums, total = sums_of(columns), Sum()
    features = sorted({c.feature for c in columns})
    scalars = [c for c in columns if c.l1 and features == [0]]
    yield "{"
    for result in sorted({result for feeds in sums.values() for result in feeds}):
        yield f"const real g{result} = result[{places[result]} * CONVOLVED_WIDTH];"
    for key, feeds in sums.items():
        yield "const real m{}_{}_{} = ".format(*key) + combination(feeds, "g") + ";"
    for c in scalars:
        for (axis, y), parts in tilts(c.l1).items():
            terms = combination(parts, f"m{c.path}_0_", 1 / c.l1)
            yield f"const real n{c.path}_{axis}_{y} = {terms};"
    yield "LOCAL const real* edge = edges; LOCAL const int* link = links;"
    yield "GLOBAL real* handed = by_edge; int owned = count;"
    yield "#pragma unroll 1"
    yield "for (int batch = 0; batch < steps; batch += BATCH) {"
    yield "int left = min(steps - batch, BATCH); LOCAL real* share = first_share(shares, sums);"
    yield from each_edge(columns, "BACKWARD_RECORD", layout)
    yield "const real4 slope = QUAD(edge + SLOPE);"
    for path, group in groupby(columns, lambda c: c.path):
        yield from open_path(path, layout)
        for c in group:
            yield from (pull_scalar if c in scalars else pull_column)(c, total)
            yield total.add(f"by_r{path}", f"u{path}_{c.feature} * h{c.feature}")
            yield total.add(f"by_h{c.feature}", f"u{path}_{c.feature} * r{path}")
        slope = " + ".join(f"{knot(layout[path], k)} * slope.{PARTS[k]}" for k in range(4))
        yield total.add("by_length", f"by_r{path} * ({slope})")
    yield "if (!FIRST && (COHORT == TEAM || owned-- > 0)) {"
    for f in features:
        yield f"handed[{f} * WIDTH] {'+=' if f in written else '='} by_h{f};"
    yield "handed += SENT_WIDTH; }"
    written.update(features)
    for rank in sorted({c.l1 for c in columns} - {0}):
        for (axis, y), parts in tilts(rank).items():
            if present := {key: c for key, c in parts.items() if f"by_y{key}" in total.names}:
                term = times_harmonic(f"({combination(present, 'by_y')})", y)
                yield total.add(f"by_axis{axis}", term)
    axes = (name if name in total.names else "0" for name in ("by_axis0", "by_axis1", "by_axis2"))
    yield f"share = add_shares(share, {', '.join(axes)}, by_length);"
    yield "}"
    yield "collect(shares, min(steps - batch, BATCH), sums + 4 * batch);"
    yield "} }"


def convolution(max_rank: int, input_rank: int) -> Iterator[str]:
    columns, places = scaled_columns(max_rank, input_rank), places_by_rank(max_rank, input_rank)
    layout = packs(columns)
    edges = "LOCAL const real* edges, LOCAL const int* links, int count"
    inputs = "TABLE real* RESTRICT spline, int channel, INPUT(real) sent"
    splines = "".join(
        f"TABLE {kind}* spline{width} = (TABLE {kind}*)spline + channel;"
        for width, kind in KINDS.items()
    )
    yield f"DEVICE void OF_LAYER(sum_edges)({edges}, {inputs}, OUTPUT(real) result, int add) {{"
    yield splines
    for tile in tiles(columns):
        yield from forward_tile(tile, layout, places)
    yield "}"
    yield f"DEVICE void OF_LAYER(pull_edges)({edges}, int steps, {inputs}, INPUT(real) result,"
    yield "OUTPUT(real) by_edge, LOCAL real* shares, LOCAL real* sums) {"
    yield splines
    written: set[int] = set()
    for tile in tiles(columns):
        yield from backward_tile(tile, layout, places, written)
    yield "}"


def literal(lines: Iterable[str]) -> str:
    return 'R"kernel(' + "\n".join(lines) + '\n)kernel"'


def source() -> Iterator[str]:
    yield "// Generated by kernels/generate_gpu.py."
    for path in sorted((Path(__file__).parent / "gpu/source").glob("*.cl")):
        name = path.stem.title().replace("_", "")
        yield f"constexpr char k{name}Source[] = {literal([path.read_text(encoding='utf-8')])};"
    yield f"constexpr char kHarmonicsSource[] = {literal(harmonics())};"
    ranks = range(HIGHEST_RANK + 1)
    yield f"const Convolution kConvolutions[{len(ranks)}][{len(ranks)}] = {{"
    for max_rank in ranks:  # [max rank][input rank]
        yield "{"
        for l in range(max_rank + 1):
            layout = sorted(packs(columns_of(max_rank, l)).items())
            listed = ", ".join("{{{}, {}, {}}}".format(*pack) for _, pack in layout)
            yield f"{{{literal(convolution(max_rank, l))}, {{{listed}}}}},"
        yield "},"
    yield "};"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("\n".join(source()) + "\n", encoding="utf-8")
