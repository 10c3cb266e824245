"""The product programs of the usual shapes as C++. src/simd/product.h runs any other."""

from collections.abc import Iterator
from typing import NamedTuple

from algebra import scaled

from ictp.cartesian.program import Program, separate_products, weighted_sum
from ictp.cartesian.reduction import reduce_paths

CORRELATION = 3
# In the basis `sym`: the max rank, the output rank, and whether the channels are coupled.
SHAPES = (
    *((3, 0, True), (3, 1, True), (3, 0, False), (3, 1, False)),
    *((2, 0, False), (2, 1, False), (3, 2, False)),
)


class Term(NamedTuple):
    sign: str
    left: int
    right: int


Row = dict[float, list[Term]]  # a slot's terms, by the size of their coefficient


def rows_of(program: Program) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    for (result, left, right), value in zip(program.terms, program.coefficients, strict=True):
        row = rows.setdefault(int(result), {})
        size = next((known for known in row if abs(known - abs(value)) < 1e-14), abs(value))
        row.setdefault(size, []).append(Term("+" if value > 0 else "-", left, right))
    return rows


def forward_row(row: Row, names: list[str]) -> str:
    def total(terms: list[Term]) -> str:
        text = " ".join(f"{t.sign} {names[t.left]} * {names[t.right]}" for t in terms)
        return f"({text.removeprefix('+ ')})"

    return " + ".join(scaled(size, total(terms)) for size, terms in row.items())


def backward_row(row: Row, gradient: str, names: list[str], begun: set[int]) -> Iterator[str]:
    for size, terms in row.items():
        for term in terms:
            square = term.left == term.right
            factor = scaled(size * (1 + square), gradient)
            for slot, other in dict.fromkeys([term[1:], term[:0:-1]]):
                if slot:  # the first holds 1
                    start = f"g{slot} {term.sign}=" if slot in begun else f"V g{slot} = {term.sign}"
                    yield f"{start} ({factor}) * {names[other]};"
                    begun.add(slot)


def compiled(index: int, max_rank: int, output_rank: int, coupled: bool) -> Iterator[str]:
    paths = [
        path
        for rank in range(output_rank + 1)
        for order in range(1, CORRELATION + 1)
        for path in reduce_paths(max_rank, order, True, rank)[0]
    ]
    program = (separate_products if coupled else weighted_sum)(max_rank, paths)
    weights = 0 if coupled else len(paths)
    rows, inputs = rows_of(program), (max_rank + 1) ** 2
    first, first_output, slots = program.stages[[0, -2, -1], 0].tolist()
    names = [
        "Real(1)",
        *(f"x[{i}]" for i in range(inputs)),
        *(f"w[{i}]" for i in range(weights)),
    ]
    names += [f"s{slot}" for slot in range(first, slots)]
    inner = [f"const V s{s} = {forward_row(rows[s], names)};" for s in range(first, first_output)]

    yield f"template <> struct Product<{index}> {{"
    yield f"static constexpr int inputs = {inputs}, paths = {weights};"
    yield f"static constexpr int outputs = {slots - first_output};"
    yield "static constexpr CompiledTerm terms[] = {"
    for term, value in zip(program.terms.tolist(), program.coefficients.tolist(), strict=True):
        yield "{{{}, {}, {}, {!r}}},".format(*term, value)
    yield "};"
    head = "template <class Real, class V> static ICTP_INLINE void"
    w = "[[maybe_unused]] const V* __restrict w"
    yield f"{head} forward(const V* __restrict x, {w}, V* __restrict y) {{"
    yield from inner
    for slot in range(first_output, slots):
        yield f"y[{slot - first_output}] = {forward_row(rows[slot], names)};"
    yield "}"
    yield f"{head} backward(V* __restrict x, {w}, const V* __restrict y,"
    yield "[[maybe_unused]] V* __restrict by_w) {"
    yield from inner
    begun: set[int] = set()
    for slot in reversed(rows):
        gradient = f"y[{slot - first_output}]" if slot >= first_output else f"g{slot}"
        yield from backward_row(rows[slot], gradient, names, begun)
    yield from (f"x[{i}] = g{1 + i};" for i in range(inputs))
    yield from (f"by_w[{i}] = g{1 + inputs + i};" for i in range(weights))
    yield "} };"


def source() -> Iterator[str]:
    yield f"static_assert(kCompiledProducts == {len(SHAPES)});"
    for index, shape in enumerate(SHAPES):
        yield from compiled(index, *shape)
