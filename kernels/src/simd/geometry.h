// From edge vectors to the columns of `Edges`, and back from the channels' shares in their
// gradients.
#pragma once

#include "generated.h"

namespace ictp {
namespace {

// The backward pass takes this many edges through all chunks, so that they stay in the first cache.
constexpr int kStep = 8;
constexpr int kShares = (kHighestRank + 1) * (kHighestRank + 1) + 1;  // even, for `sum_shares`

// Inside `edge` the distance that the spline sees smoothly stops falling. Returns that distance,
// and multiplies `rate` by its derivative.
template <class N, class V = typename N::Vector, class Real = typename N::Real>
ICTP_INLINE V faded(V length, typename N::Plain edge, V& rate) {
  const auto width = edge * Real(kFadeWidth);
  const auto inside = value_of(length) < edge;
  V depth = select(inside, (length - edge) * (-1 / (inside ? width : 1)), V{});
  depth = select(value_of(depth) < 1, depth, N::constant(1));
  rate = rate * (depth * depth * (depth * Real(2) - Real(3)) + Real(1));
  const V drop = depth * (depth * depth * (depth * Real(0.5) - Real(1)) + Real(1));
  return select(inside, N::lift(edge) - drop * width, length);
}

// The vectors of `count` edges from `start` on, or of as many as there are lanes.
template <class N, class Real, class V>
ICTP_INLINE void load_vectors(const Real* vectors, const Real* tangents, int64_t start, int count,
                              V& x, V& y, V& z) {
  if constexpr (N::dual) {
    load_triples(vectors + 3 * start, count, x.value, y.value, z.value);
    load_triples(tangents + 3 * start, count, x.tangent, y.tangent, z.tangent);
  } else {
    load_triples(vectors + 3 * start, count, x, y, z);
  }
  x = select(first_lanes<typename N::Plain>(count), x, N::constant(1e3));  // far, and not 0
}

// Of the spline: the knots' weights in its value; those in its slope too; or the weights of the
// three differences of the knots in both, where the value starts from the second knot.
enum class Wanted { kValues, kSlopes, kDifferences };

// Fills `edges` with the group of the task's edges that begins at `start`. Each step is a short
// loop of its own, in which the latencies of the tiles overlap.
template <class N, int max_rank, Wanted wanted>
__attribute__((noinline)) void measure(Edges<N>& __restrict edges,
                                       const ConvolutionTask<typename N::Real>& __restrict task,
                                       int64_t start, int paths, int features) {
  using V = typename N::Vector;
  const int count = edges.count = task.edges - start < kGroup ? task.edges - start : kGroup;
  const int tiles = (count + N::lanes - 1) / N::lanes;
  const int32_t* senders = edges.senders = task.senders + start;
  edges.coming = task.coming + start;
  edges.stride = int64_t(task.chunks) * features;
  Column<N> lengths;
  decltype(typename N::Plain{} < 0) fades{};
  for (int tile = 0; tile < tiles; ++tile) {
    const int first = tile * N::lanes;
    V x, y, z;
    load_vectors<N>(task.vectors, task.tangents, start + first, count - first, x, y, z);
    const V square = x * x + y * y + z * z, inverse = inverse_root(square);
    fades |= value_of(square) < task.widest_fade * task.widest_fade;
    x = x * inverse, y = y * inverse, z = z * inverse;
    edges.direction[0].store(tile, x), edges.direction[1].store(tile, y);
    edges.direction[2].store(tile, z), lengths.store(tile, square * inverse);
    if (wanted != Wanted::kValues) {
      edges.inverse_length.store(tile, inverse);
      edges.stretch.store(tile, N::constant(task.intervals_per_length));
    }
  }
  if (any(fades)) {
    Column<Numbers<typename N::Real, false>> fade;
    fade.store(tiles - 1, typename N::Plain{});
    for (int e = 0; e < count; ++e) fade.numbers[0][e] = task.fade[task.elements[senders[e]]];
    for (int tile = 0; tile < tiles; ++tile) {
      V rate = N::constant(task.intervals_per_length);
      lengths.store(tile, faded<N>(lengths.load(tile), fade.load(tile), rate));
      edges.stretch.store(tile, rate);
    }
  }
  for (int tile = 0; tile < tiles; ++tile) {
    const Knots<N> knots(lengths.load(tile) * task.intervals_per_length, task.intervals);
    const auto rows = knots.first * paths;
    __builtin_memcpy(edges.spline_row + tile * N::lanes, &rows, sizeof(rows));
    const auto store = [&](Column<N>* columns, const V* of_knot) __attribute__((always_inline)) {
      if constexpr (wanted == Wanted::kDifferences) {
        columns[0].store(tile, -of_knot[0]), columns[1].store(tile, of_knot[2] + of_knot[3]);
        columns[2].store(tile, of_knot[3]);
      } else {
#pragma GCC unroll 4
        for (int k = 0; k < 4; ++k) columns[k].store(tile, of_knot[k]);
      }
    };
    store(edges.weight, knots.weight);
    if (wanted != Wanted::kValues) store(edges.slope, knots.slope);
    if (N::dual || max_rank == kHighestRank) edges.harmonic[0].store(tile, N::constant(1));
    fill_harmonics<max_rank>(edges, tile, edges.direction[0].load(tile),
                             edges.direction[1].load(tile), edges.direction[2].load(tile));
  }
  if (const int32_t table = task.spline_of_element) {
    for (int e = 0; e < count; ++e) edges.spline_row[e] += task.elements[senders[e]] * table;
  }
}

// Sums the channels' shares in the gradients of kStep edges, which are [edge][column].
template <class N>
__attribute__((noinline)) void sum_shares(const typename N::Vector* shares, int columns, int first,
                                          Column<N>* sums) {
  using P = typename N::Plain;
  constexpr int edges = N::lanes < kStep ? N::lanes : kStep, at_once = N::lanes / edges;
  constexpr int stride = kShares * N::parts;
  for (int column = 0; column < columns; column += at_once) {
    for (int e = 0; e < kStep; e += edges) {
      for (int part = 0; part < N::parts; ++part) {
        const P* from = reinterpret_cast<const P*>(shares + e * kShares + column) + part;
        const P sum = sum_lanes<N::lanes>(
            [&](int i) { return from[i % edges * stride + i / edges * N::parts]; });
#pragma GCC unroll 2
        for (int i = 0; i < at_once; ++i) {
          __builtin_memcpy(sums[column + i].numbers[part] + first + e,
                           reinterpret_cast<const typename N::Real*>(&sum) + i * edges,
                           sizeof(P) / at_once);
        }
      }
    }
  }
}

// From the gradients by the spline's position and by the direction, to those by the edge vectors.
template <class N, class V>
ICTP_INLINE void add_edge_gradients(const Edges<N>& edges, int tile, V by_position, const V* tilt,
                                    typename N::Real* gradients) {
  const V x = edges.direction[0].load(tile), y = edges.direction[1].load(tile);
  const V z = edges.direction[2].load(tile), inverse = edges.inverse_length.load(tile);
  // Only the part of the direction's gradient that is normal to the edge counts.
  const V along =
      by_position * edges.stretch.load(tile) - (tilt[0] * x + tilt[1] * y + tilt[2] * z) * inverse;
  store_triples<true>(gradients + 3 * tile * N::lanes, edges.count - tile * N::lanes,
                      last_part(tilt[0] * inverse + along * x),
                      last_part(tilt[1] * inverse + along * y),
                      last_part(tilt[2] * inverse + along * z));
}

// The same from the gradients by the position (column 0) and by the harmonics.
template <class N, int max_rank>
__attribute__((noinline)) void finish(const Edges<N>& edges, const Column<N>* sums,
                                      typename N::Real* gradients) {
  for (int tile = 0; tile * N::lanes < edges.count; ++tile) {
    typename N::Vector tilt[3] = {};
    add_tilts<max_rank>(sums, tile, edges.direction[0].load(tile), edges.direction[1].load(tile),
                        edges.direction[2].load(tile), tilt);
    add_edge_gradients(edges, tile, sums[0].load(tile), tilt, gradients);
  }
}

}  // namespace
}  // namespace ictp
