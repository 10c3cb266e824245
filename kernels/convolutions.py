"""The CPU's convolution kernels as C++. src/simd/generated.h says what each function does."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, count, groupby
from typing import TypeVar

import numpy as np
from algebra import Column, columns_of, expression, gradients, scaled

from ictp.cartesian import convolution_paths, harmonic_polynomials

HIGHEST_RANK = 4
ELEMENTS = -1  # the input rank of the first layer, whose senders have no features
REGISTERS = (32, 16, 8)  # the values of Numbers::registers
TEMPLATE = "template <class N, class V = typename N::Vector, class Real = typename N::Real>"

Item = TypeVar("Item")
Sum = tuple[int, int, int]  # a path, a component of the feature, and a harmonic


def sums_of(columns: Iterable[Column]) -> dict[Sum, dict[int, float]]:
    return {(c.path, c.feature, y): feeds for c in columns for y, feeds in c.feeds.items()}


def harmonics_of(columns: Iterable[Column]) -> list[int]:
    return sorted({y for c in columns for y in c.feeds})


def harmonics() -> Iterator[str]:
    head = "template <int max_rank, class N, class V, class Real = typename N::Real>\nICTP_INLINE"
    yield f"{head} void fill_harmonics(Edges<N>& edges, int tile, V x, V y, V z) {{"
    for l in range(1, HIGHEST_RANK + 1):
        yield f"if constexpr (max_rank >= {l}) {{"
        for m, polynomial in enumerate(harmonic_polynomials(l)):
            yield f"edges.harmonic[{l**2 + m}].store(tile, {expression(polynomial)});"
        yield "}"
    yield "}"
    yield f"{head} void add_tilts(const Column<N>* bar, int tile, V x, V y, V z, V* sum) {{"
    yield "const V one = N::constant(1);"
    for (y, axis), derivative in gradients(HIGHEST_RANK).items():
        yield f"if constexpr ({y} < (max_rank + 1) * (max_rank + 1))"
        yield f"add_product(sum[{axis}], bar[{y}].load(tile), {expression(derivative)});"
    yield "}"


def slopes() -> Iterator[str]:
    """The gradient of Σ m Y_l over l, by the harmonics of rank l - 1, or for l = 2 by x, y, z."""
    yield "template <int max_rank, class Real, class V>"
    yield "ICTP_INLINE void fill_slopes(const V* __restrict m, V* __restrict slopes) {"
    yield "slopes[0] = m[0];"
    derivatives, place = gradients(HIGHEST_RANK), count(1)
    for l in range(1, HIGHEST_RANK + 1):
        axes = [{(1, 0, 0): 1.0}, {(0, 1, 0): 1.0}, {(0, 0, 1): 1.0}]
        basis = axes if l == 2 else harmonic_polynomials(l - 1)
        powers = sorted({power for polynomial in basis for power in polynomial})
        matrix = np.array([[polynomial.get(power, 0) for polynomial in basis] for power in powers])
        own = range(l**2, (l + 1) ** 2)
        yield f"if constexpr (max_rank >= {l}) {{"
        for axis in range(3):
            wanted = [[derivatives.get((y, axis), {}).get(p, 0) for y in own] for p in powers]
            for row in np.linalg.lstsq(matrix, np.array(wanted) / l, rcond=None)[0]:
                terms = [
                    scaled(c, f"m[{y}]") for y, c in zip(own, row, strict=True) if abs(c) > 1e-12
                ]
                yield f"slopes[{next(place)}] = {' + '.join(terms) or 'V{}'};"
        yield "}"
    yield "}"


def even_parts(items: list[Item], most: int) -> list[list[Item]]:
    parts = -(-len(items) // most)
    return [items[i * len(items) // parts : (i + 1) * len(items) // parts] for i in range(parts)]


def narrowed(columns: list[Column], most: int) -> Iterator[list[Column]]:
    """Columns of one l1, in parts that each touch at most `most` harmonics."""
    for own in even_parts(harmonics_of(columns), most):
        cut = [c._replace(feeds={y: c.feeds[y] for y in own if y in c.feeds}) for c in columns]
        yield [c for c in cut if c.feeds]


def forward_tiles(columns: list[Column], accumulators: int) -> list[list[Column]]:
    pieces = [piece for c in columns for (piece,) in narrowed([c], accumulators)]
    tiles: list[list[Column]] = []
    for piece in sorted(pieces, key=lambda c: -c.l1):
        for tile in tiles:
            if len(sums_of([*tile, piece])) <= accumulators:
                tile.append(piece)
                break
        else:
            tiles.append([piece])
    return tiles


def radial_functions(tiles: list[list[Column]], index: int) -> Iterator[str]:
    """The first tile that needs a path evaluates it, so that its sums hide the spline's loads."""
    before, own, after = (
        {c.path for tile in some for c in tile}
        for some in (tiles[:index], [tiles[index]], tiles[index + 1 :])
    )
    yield "const auto* rows = spline + edges.spline_row[e];"
    if index == 0:
        yield "prefetch(sent + edges.coming[e] * stride, features);"
    for path in sorted(own):
        value = (
            f"r[{path}]" if path in before else f"radial_function(edges, e, rows + {path}, paths)"
        )
        yield f"const V r{path} = {value};"
    yield from (f"r[{path}] = r{path};" for path in sorted(own & after - before))


def forward_tile(
    columns: list[Column], first: bool, registers: int, radial: list[str]
) -> Iterator[str]:
    """Sum radial × feature × harmonic over the edges in registers, then couple the ranks once."""
    sums = sums_of(columns)
    name = "s{}_{}_{}".format
    yield "{ V " + ", ".join(name(*key) + "{}" for key in sums) + ";"
    yield "for (int64_t e = 0; e < count; ++e) {"
    yield "V* r = radial + e * paths;"
    yield "" if first else "const V* h = sent + senders[e] * stride;"
    yield from radial
    size = max(registers - len(sums) - 1, 1)  # columns that share each load of a harmonic
    for start in range(0, len(columns), size):
        batch = columns[start : start + size]
        yield "{"
        for i, c in enumerate(batch):
            factor = f"r{c.path}" if radial else f"r[{c.path}]"
            yield f"const V t{i} = {factor}" + (";" if first else f" * h[{c.feature}];")
        for y in harmonics_of(batch):
            for i, c in enumerate(batch):
                if y in c.feeds:
                    s = name(c.path, c.feature, y)
                    yield (
                        f"add_product({s}, t{i}, edges.harmonic[{y}][e]);" if y else f"{s} += t{i};"
                    )
        yield "forget_loads(); }"
    yield "}"
    results: dict[int, list[str]] = {}
    for key, feeds in sums.items():
        for result, coefficient in feeds.items():
            results.setdefault(result, []).append(scaled(coefficient, name(*key)))
    for result, terms in results.items():
        yield f"result[{result}] += {' + '.join(terms)};"
    yield "}"


def backward_edge(columns: list[Column], first: bool, registers: int) -> Iterator[str]:
    """The gradients of some harmonics stay in registers while their columns pass in batches."""
    place = {key: index for index, key in enumerate(sums_of(columns))}
    begun: set[int] = set()
    for l1, same_rank in groupby(columns, lambda c: c.l1):
        yield f"if constexpr (l1 == {l1}) {{"
        for part in narrowed(list(same_rank), max(registers - 5, 4)):
            directions = [y for y in harmonics_of(part) if y]
            yield "{" + "".join(f"V y{y}_bar = before[{y}];" for y in directions)
            for batch in even_parts(part, max((registers - len(directions) - 2) // 2, 1)):
                yield "{"
                yield from backward_batch(batch, place, first)
                for path, group in groupby(enumerate(batch), lambda pair: pair[1].path):
                    own = list(group)
                    terms = [f"u{i}" if first else f"u{i} * h[{c.feature}]" for i, c in own]
                    start = [f"r_bar[{path}]"] if path in begun else []
                    begun.add(path)
                    yield f"{{ const V sum = {' + '.join(start + terms)};"
                    if not first:
                        yield f"const V radial = held(r[{path}]);"
                        yield from (
                            f"add_product(h_bar[{c.feature}], u{i}, radial);" for i, c in own
                        )
                    yield f"r_bar[{path}] = sum; }}"
                yield "}"
            yield from (f"if (geometry) after[{y}] = y{y}_bar;" for y in directions)
            yield "}"
        yield "}"


def backward_batch(batch: list[Column], place: dict[Sum, int], first: bool) -> Iterator[str]:
    """For each column, t = radial × feature, and u is its gradient."""
    for i, c in enumerate(batch):
        yield f"V u{i}, t{i} = r[{c.path}]" + (";" if first else f" * h[{c.feature}];")
    for y in harmonics_of(batch):
        yield f"{{ const V y = held(N::broadcast(edges.harmonic[{y}][e]));" if y else "{"
        for i, c in enumerate(batch):
            if y not in c.feeds:
                continue
            m = f"m[{place[c.path, c.feature, y]}]"
            if y == 0:
                yield f"u{i} = {m};"
                continue
            yield f"{{ const V w = held({m});"
            yield f"u{i} = w * y;" if y == min(c.feeds) else f"add_product(u{i}, w, y);"
            yield f"add_product(y{y}_bar, w, t{i}); }}"
        yield "}"
    yield "forget_loads();"


def unrolled(columns: list[Column], first: bool) -> Iterator[str]:
    yield f"{TEMPLATE} static void forward(const Edges<N>& edges, V* radial,"
    rows = "const typename N::Plain* spline, const V* sent, V* result"
    yield f"{rows}) {{ const int64_t count = edges.count;"
    yield "const int32_t* senders = edges.senders; const int64_t stride = edges.stride;"
    for registers in REGISTERS:
        yield f"if constexpr (N::registers == {registers}) {{"
        tiles = forward_tiles(columns, registers * 3 // 4)
        for index, tile in enumerate(tiles):
            radial = list(radial_functions(tiles, index)) if registers == 32 and not first else []
            yield from forward_tile(tile, first, registers, radial)
        yield "}"
    yield "}"
    yield f"{TEMPLATE} static void spread(const V* __restrict result, V* __restrict m) {{"
    for index, feeds in enumerate(sums_of(columns).values()):
        terms = (scaled(c, f"result[{result}]") for result, c in feeds.items())
        yield f"m[{index}] = {' + '.join(terms)};"
    yield "}"
    yield "template <int l1, bool geometry, class N, class V>"
    yield "static ICTP_INLINE void backward(const Edges<N>& edges, int64_t e,"
    yield "const V* m, const V* r, V* r_bar, const V* h, V* h_bar, const V* before, V* after) {"
    for registers in REGISTERS:
        yield f"if constexpr (N::registers == {registers}) {{"
        yield from backward_edge(columns, first, registers)
        yield "}"
    yield "}"


def tabulated(columns: list[Column]) -> Iterator[str]:
    """The tables of src/simd/looped.h, in which every column has all harmonics of its rank."""
    starts = [0, *accumulate(2 * c.l1 + 1 for c in columns)]
    yield f"static constexpr int sums = {starts[-1]};"
    yield "static constexpr LoopedColumn columns[] = {"
    for c, start in zip(columns, starts, strict=False):
        yield f"{{{c.path}, {c.l1}, {c.feature}, {start}}},"
    yield "}; static constexpr LoopedTerm terms[] = {"
    for c, start in zip(columns, starts, strict=False):
        for y, feeds in c.feeds.items():
            for result, coefficient in feeds.items():
                yield f"{{{start + y - c.l1**2}, {result}, {float(coefficient)!r}}},"
    yield "};"


def convolution(max_rank: int, input_rank: int) -> Iterator[str]:
    paths = convolution_paths(max_rank, max(input_rank, 0))
    columns = columns_of(max_rank, input_rank)
    first_paths = (str(sum(path[0] < l1 for path in paths)) for l1 in range(max_rank + 2))
    ranks = f"<{max_rank}, {input_rank}>"
    yield f"template <> struct Shape{ranks} {{"
    yield f"static constexpr int paths = {len(paths)}, features = {(input_rank + 1) ** 2};"
    yield f"static constexpr int components = {sum(2 * l3 + 1 for _, _, l3 in paths)};"
    yield f"static constexpr int max_rank = {max_rank};"
    yield f"static constexpr int first_path[] = {{{', '.join(first_paths)}}};"
    yield from tabulated(columns)
    yield "};"
    if max_rank < HIGHEST_RANK or input_rank <= 0:
        yield f"template <> struct Generated{ranks} : Shape{ranks} {{"
        yield f"static constexpr int sums = {len(sums_of(columns))};"
        yield from unrolled(columns, input_rank == ELEMENTS)
        yield "};"


def source() -> Iterator[str]:
    yield f"static_assert(kHighestRank == {HIGHEST_RANK});"
    yield from harmonics()
    yield from slopes()
    for max_rank in range(HIGHEST_RANK + 1):
        for input_rank in range(ELEMENTS, max_rank + 1):
            yield from convolution(max_rank, input_rank)
