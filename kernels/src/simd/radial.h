// The radial functions of one edge, for one chunk of channels. `rows` is the spline from the edge's
// first knot on: [knot][path].
#pragma once

#include "edges.h"

namespace ictp {
namespace {

// The paths [begin, end) among `all`, as constants.
template <int all_paths, int begin = 0, int end = all_paths>
struct FixedPaths {
  static constexpr int all = all_paths;

  template <class Visit>
  static ICTP_INLINE void each(Visit visit) {
#pragma GCC unroll 23
    for (int path = begin; path < end; ++path) visit(path);
  }
};

// The same for code that serves many shapes.
struct VariablePaths {
  int64_t all, begin, end;

  template <class Visit>
  ICTP_INLINE void each(Visit visit) const {
    for (int64_t path = begin; path < end; ++path) visit(path);
  }
};

// One path, among `paths`.
template <class N, class P>
ICTP_INLINE auto radial_function(const Edges<N>& edges, int64_t e, const P* rows, int paths) {
  auto sum = edges.weight[0][e] * rows[0];
#pragma GCC unroll 3
  for (int k = 1; k < 4; ++k) add_product(sum, edges.weight[k][e], rows[k * paths]);
  return sum;
}

template <class N, class Paths, class V>
ICTP_INLINE void evaluate_radial(const Edges<N>& edges, int64_t e, Paths paths,
                                 const typename N::Plain* rows, V* values) {
  V weights[4];
#pragma GCC unroll 4
  for (int k = 0; k < 4; ++k) weights[k] = N::broadcast(edges.weight[k][e]);
  paths.each([&](int64_t path) {
    V sum = weights[0] * rows[path];
#pragma GCC unroll 3
    for (int k = 1; k < 4; ++k) add_product(sum, weights[k], rows[k * paths.all + path]);
    values[path] = sum;
  });
}

// From the gradients of the values to that of the edge's position in the spline, added to `sum`.
template <class N, class Paths, class V>
ICTP_INLINE V pull_back_radial(const Edges<N>& edges, int64_t e, Paths paths,
                               const typename N::Plain* rows, const V* gradients, V sum) {
  V by_knot[4] = {};
  paths.each([&](int64_t path) {
    const V gradient = held(gradients[path]);
#pragma GCC unroll 4
    for (int k = 0; k < 4; ++k) add_product(by_knot[k], gradient, rows[k * paths.all + path]);
  });
#pragma GCC unroll 4
  for (int k = 0; k < 4; ++k) add_product(sum, by_knot[k], edges.slope[k][e]);
  return sum;
}

// The same to the gradient of the spline, for dual numbers.
template <class N, class Paths, class V>
ICTP_INLINE void add_spline_gradient(const Edges<N>& edges, int64_t e, Paths paths,
                                     const V* gradients, typename N::Plain* rows) {
  V weights[4];
#pragma GCC unroll 4
  for (int k = 0; k < 4; ++k) weights[k] = N::broadcast(edges.weight[k][e]);
  paths.each([&](int64_t path) {
    const V gradient = gradients[path];
#pragma GCC unroll 4
    for (int k = 0; k < 4; ++k) {
      auto& row = rows[k * paths.all + path];
      row = row + gradient.value * weights[k].tangent + gradient.tangent * weights[k].value;
    }
  });
}

}  // namespace
}  // namespace ictp
