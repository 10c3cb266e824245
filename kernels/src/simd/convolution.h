// From the edges of one centre to its two-body features, and back.
#pragma once

#include "geometry.h"
#include "looped.h"
#include "scalar_convolution.h"
#include "unrolled.h"

namespace ictp {
namespace {

// Unrolled, rank 4 and dual numbers would take far longer to compile than all the rest.
template <class N, int max_rank, int input_rank>
using Convolution = std::conditional_t<(input_rank > 0 && (max_rank == kHighestRank || N::dual)),
                                       Looped<Shape<max_rank, input_rank>>,
                                       Unrolled<Generated<max_rank, input_rank>>>;

template <class N>
constexpr typename N::Vector kNoShares[kShares] = {};

template <class N, int max_rank, int input_rank>
void convolve(const ConvolutionTask<typename N::Real>& task) {
  using C = Convolution<N, max_rank, input_rank>;
  using V = typename N::Vector;
  const auto* spline = reinterpret_cast<const typename N::Plain*>(task.spline);
  const V* sent = reinterpret_cast<const V*>(task.sent);
  V *result = reinterpret_cast<V*>(task.result), *radial = reinterpret_cast<V*>(task.scratch);
  for (int i = 0; i < task.chunks * C::components; ++i) result[i] = V{};
  constexpr bool fused = C::unrolled && N::registers == 32;
  Edges<N> edges;
  for (int64_t start = 0; start < task.edges; start += kGroup) {
    measure<N, max_rank, Wanted::kValues>(edges, task, start, C::paths, C::features);
    for (int64_t chunk = 0; chunk < task.chunks; ++chunk) {
      const int64_t rows = chunk * (task.intervals + 3) * C::paths;
      for (int64_t e = 0, count = fused ? 0 : edges.count; e < count; ++e) {
        prefetch(sent + edges.sender(e) + chunk * C::features, C::features);
        evaluate_radial(edges, e, C::every_path, spline + rows + edges.spline_row[e],
                        radial + e * C::paths);
      }
      C::forward(edges, radial, spline + rows, sent + chunk * C::features,
                 result + chunk * C::components);
    }
  }
}

// Takes the edges [first, end) of a group, which begins at the task's edge `start`, back through
// one chunk of some paths.
template <bool geometry, class N, class Part, class V = typename N::Vector>
__attribute__((noinline)) void pull_back_edges(const ConvolutionTask<typename N::Real>& task,
                                               const Edges<N>& edges, const Part& which,
                                               int64_t start, int64_t first, int64_t end,
                                               int64_t chunk, const V* m, V* shares) {
  const Part part = which;
  const int64_t rows = chunk * (task.intervals + 3) * part.paths.all, own = chunk * part.features;
  const auto* spline = reinterpret_cast<const typename N::Plain*>(task.spline) + rows;
  const V* sent = reinterpret_cast<const V*>(task.sent) + own;
  const V* earlier = chunk ? shares : kNoShares<N>;
  const int64_t step = chunk ? kShares : 0;
  const SentGradients<N> targets(task, start);
  for (int64_t e = first; e < end; ++e, shares += kShares, earlier += step) {
    const int64_t row = edges.spline_row[e];
    const int64_t sender = edges.sender(e);
    const V* h = sent + sender;
    V* h_bar = part.features ? targets.row(e, sender) + own : nullptr;
    V r[Part::most_paths], r_bar[Part::most_paths];
    if constexpr (Part::first) {
      const int64_t later = edges.coming[e] * edges.stride;
      prefetch(sent + later, part.features), prefetch(targets.rows + later + own, part.features);
    }
    evaluate_radial(edges, e, part.paths, spline + row, r);
    part.template backward<geometry>(edges, e, m, r, r_bar, h, h_bar, earlier, shares);
    if constexpr (geometry) {
      const V sum = Part::first ? earlier[0] : shares[0];
      shares[0] = pull_back_radial(edges, e, part.paths, spline + row, r_bar, sum);
    }
    if constexpr (N::dual) {
      auto* gradient = reinterpret_cast<typename N::Plain*>(task.spline_gradient) + rows;
      add_spline_gradient(edges, e, part.paths, r_bar, gradient + row);
    }
  }
}

// Without `geometry`, the gradients by the edge vectors are left out.
template <class N, int max_rank, int input_rank, bool geometry = true>
void convolve_backward(const ConvolutionTask<typename N::Real>& task) {
  if constexpr (N::dual && geometry) {
    if (!task.edge_gradients) return convolve_backward<N, max_rank, input_rank, false>(task);
  }
  using C = Convolution<N, max_rank, input_rank>;
  using V = typename N::Vector;
  constexpr int columns = (max_rank + 1) * (max_rank + 1);
  const V* result = reinterpret_cast<const V*>(task.result);
  V* shares = reinterpret_cast<V*>(task.scratch);
  V* m = shares + kStep * kShares;
  for (int64_t chunk = 0; chunk < task.chunks; ++chunk) {
    C::template spread<N>(result + chunk * C::components, m + chunk * C::sums);
  }
  Edges<N> edges;
  Column<N> sums[kShares];
  for (int64_t start = 0; start < task.edges; start += kGroup) {
    measure<N, max_rank, geometry ? Wanted::kSlopes : Wanted::kValues>(edges, task, start, C::paths,
                                                                       C::features);
    for (int i = 0; i < columns * geometry; ++i) sums[i].store((edges.count - 1) / N::lanes, V{});
    for (int64_t first = 0; first < edges.count; first += kStep) {
      const int64_t end = first + kStep < edges.count ? first + kStep : edges.count;
      for (int64_t chunk = 0; chunk < task.chunks; ++chunk) {
        C::each_part([&](const auto& part) {
          pull_back_edges<geometry>(task, edges, part, start, first, end, chunk,
                                    m + chunk * C::sums, shares);
        });
      }
      if (geometry) sum_shares<N>(shares, columns, first, sums);
    }
    if (geometry) finish<N, max_rank>(edges, sums, task.edge_gradients + 3 * start);
  }
}

template <class N, int max_rank, int input_rank>
constexpr typename Kernels<typename N::Real>::Convolution convolution() {
  if constexpr (input_rank <= 0 && !N::dual) {
    return {convolve_scalars<N, max_rank, input_rank == 0>,
            convolve_scalars_backward<N, max_rank, input_rank == 0>, 4 * kGroup, 0};
  } else {
    using C = Convolution<N, max_rank, input_rank>;
    return {convolve<N, max_rank, input_rank>, convolve_backward<N, max_rank, input_rank>,
            kGroup * C::paths + kStep * kShares, C::sums};
  }
}

}  // namespace
}  // namespace ictp
