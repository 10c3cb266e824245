// The convolution of a layer that receives only scalars, for plain numbers. Each rank l has one
// path, so an edge's radial functions never leave the registers.
#pragma once

#include "geometry.h"

namespace ictp {
namespace {

// Adds a group of edges to the ranks [low, high] of one chunk of the result.
template <class N, int paths, bool sends, int low, int high, class V = typename N::Vector>
ICTP_INLINE void sum_ranks(const Edges<N>& edges, const V* spline, const V* sent, bool fresh,
                           V* result) {
  constexpr int first = low * low, count = (high + 1) * (high + 1) - first;
  V sums[count];
#pragma GCC unroll 25
  for (int i = 0; i < count; ++i) sums[i] = fresh ? V{} : result[first + i];
  for (int64_t e = 0; e < edges.count; ++e) {
    const V* rows = spline + edges.spline_row[e];
    if (sends && low == 0) prefetch(sent + edges.coming[e] * edges.stride);
#pragma GCC unroll 5
    for (int l = low; l <= high; ++l) {
      V t = rows[l] * edges.weight[0][e];
#pragma GCC unroll 3
      for (int k = 1; k < 4; ++k) t += rows[k * paths + l] * edges.weight[k][e];
      if constexpr (sends) t *= sent[edges.sender(e)];
#pragma GCC unroll 9
      for (int y = l * l; y < (l + 1) * (l + 1); ++y) {
        sums[y - first] += y ? t * edges.harmonic[y][e] : t;
      }
    }
  }
#pragma GCC unroll 25
  for (int i = 0; i < count; ++i) result[first + i] = sums[i];
}

template <class N, int max_rank, bool sends>
void convolve_scalars(const ConvolutionTask<typename N::Real>& task) {
  using V = typename N::Vector;
  constexpr int paths = max_rank + 1, together = N::registers == 32 ? 3 : 2;
  constexpr int split = max_rank < together ? max_rank : together;
  Edges<N> edges;
  int64_t start = 0;
  do {
    measure<N, max_rank, Wanted::kValues>(edges, task, start, paths, sends);
    for (int64_t chunk = 0; chunk < task.chunks; ++chunk) {
      const V* spline =
          reinterpret_cast<const V*>(task.spline) + chunk * (task.intervals + 3) * paths;
      const V* sent = sends ? reinterpret_cast<const V*>(task.sent) + chunk : nullptr;
      V* result = reinterpret_cast<V*>(task.result) + chunk * paths * paths;
      sum_ranks<N, paths, sends, 0, split>(edges, spline, sent, start == 0, result);
      if constexpr (split < 3 && max_rank >= 3) {
        sum_ranks<N, paths, sends, 3, 3>(edges, spline, sent, start == 0, result);
      }
      if constexpr (max_rank == 4) {
        sum_ranks<N, paths, sends, 4, 4>(edges, spline, sent, start == 0, result);
      }
    }
  } while ((start += kGroup) < task.edges);
}

// With m the gradient of the result, a channel's energy on an edge is h Σ r_l P_l, where h is the
// sender's feature, r_l a radial function, and P_l = Σ m Y_l a polynomial of degree l in the
// direction u. Its gradient by u is a sum of the harmonics of rank l - 1, whose coefficients are in
// `slopes`, and P_l = u · gradient / l. So an edge has only four numbers to sum over the channels:
// the shares in the gradients by the spline's position and by u.
template <class N, int max_rank, bool sends, bool fresh, class V = typename N::Vector>
ICTP_INLINE void pull_back_scalars(const ConvolutionTask<typename N::Real>& task,
                                   const Edges<N>& edges, int64_t start, int64_t chunk,
                                   const V* __restrict slopes, V* __restrict shares) {
  using Real = typename N::Real;
  constexpr int paths = max_rank + 1;
  const V* spline = reinterpret_cast<const V*>(task.spline) + chunk * (task.intervals + 3) * paths;
  const V* sent = reinterpret_cast<const V*>(task.sent);
  const SentGradients<N> targets(task, start);
  const int64_t count = edges.count, stride = edges.stride;
  const int32_t *senders = edges.senders, *coming = edges.coming;
  for (int64_t e = 0; e < count; ++e, shares += 4) {
    const V* rows = spline + edges.spline_row[e];
    V value{}, share[4] = {};
#pragma GCC unroll 5
    for (int l = 0; l <= max_rank; ++l) {
      const int axes = l ? 3 : 0;
      V gradient[3] = {}, p = slopes[0];
#pragma GCC unroll 3
      for (int a = 0; a < axes; ++a) {
        const V* row = slopes + 1 + 3 * (l - 1) * (l - 1) + a * (2 * l - 1);
#pragma GCC unroll 7
        for (int k = 0; k < 2 * l - 1; ++k) {
          const auto& column = l == 2 ? edges.direction[k] : edges.harmonic[(l - 1) * (l - 1) + k];
          gradient[a] = l == 1 ? row[0] : k ? gradient[a] + row[k] * column[e] : row[0] * column[e];
        }
        const V part = gradient[a] * edges.direction[a][e];
        p = a ? p + part : part;
      }
      // The spline by the differences of its knots, which its value and its slope share.
      const V second = held(rows[paths + l]), third = held(rows[2 * paths + l]);
      const V rise[3] = {second - rows[l], third - second, rows[3 * paths + l] - third};
      V r = second, slope = rise[0] * edges.slope[0][e];
#pragma GCC unroll 3
      for (int k = 0; k < 3; ++k) {
        r += rise[k] * edges.weight[k][e];
        if (k) slope += rise[k] * edges.slope[k][e];
      }
      share[0] = l ? share[0] + slope * p : slope * p;
      value = l ? value + r * p : r * p;
      r *= Real(l);  // `slopes` holds the gradients over l
#pragma GCC unroll 3
      for (int a = 0; a < axes; ++a) {
        share[1 + a] = l > 1 ? share[1 + a] + r * gradient[a] : r * gradient[a];
      }
    }
    if constexpr (sends) {
      const int64_t row = senders[e] * stride;
      const V h = sent[row + chunk];
      const int64_t later = coming[e] * stride + chunk;
      prefetch(sent + later), prefetch(targets.rows + later);
      targets.row(e, row)[chunk] += value;
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) share[i] *= h;
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; ++i) shares[i] = fresh ? share[i] : shares[i] + share[i];
  }
}

template <class N, int max_rank, bool sends>
void convolve_scalars_backward(const ConvolutionTask<typename N::Real>& task) {
  using V = typename N::Vector;
  constexpr int paths = max_rank + 1;
  V* shares = reinterpret_cast<V*>(task.scratch);  // [edge][4]
  Edges<N> edges;
  for (int64_t start = 0; start < task.edges; start += kGroup) {
    measure<N, (max_rank > 2 ? max_rank - 1 : 0), Wanted::kDifferences>(edges, task, start, paths,
                                                                        sends);
    for (int64_t chunk = 0; chunk < task.chunks; ++chunk) {
      V slopes[1 + 3 * max_rank * max_rank];
      fill_slopes<max_rank, typename N::Real>(
          reinterpret_cast<const V*>(task.result) + chunk * paths * paths, slopes);
      if (chunk == 0) {
        pull_back_scalars<N, max_rank, sends, true>(task, edges, start, chunk, slopes, shares);
      } else {
        pull_back_scalars<N, max_rank, sends, false>(task, edges, start, chunk, slopes, shares);
      }
    }
    for (int tile = 0; tile * N::lanes < edges.count; ++tile) {
      V sums[4];
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) {
        sums[i] = sum_lanes<N::lanes>([&](int e) { return shares[4 * (tile * N::lanes + e) + i]; });
      }
      add_edge_gradients(edges, tile, sums[0], sums + 1, task.edge_gradients + 3 * start);
    }
  }
}

}  // namespace
}  // namespace ictp
