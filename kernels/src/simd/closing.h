// What closes an atom's energy: the activation of the last readout, and the repulsive core.
#pragma once

#include "geometry.h"

namespace ictp {
namespace {

// To the last few bits, for |x| up to `kLargestExponent`.
template <class Real>
constexpr Real kLargestExponent = sizeof(Real) == 4 ? 80 : 700;

template <class Real, class P>
ICTP_INLINE P exponential(P x) {
  using Bits = decltype(x < x);
  constexpr bool single = sizeof(Real) == 4;
  constexpr int digits = single ? 23 : 52, degree = single ? 7 : 13;
  // Adding this rounds to a whole number n, which then stands in the lowest bits.
  constexpr Real shift = Real(3) * (int64_t{1} << (digits - 1));
  const P shifted = x * Real(1.4426950408889634) + shift, n = shifted - shift;
  // ln 2 in two parts, the first of which has few digits, so that n times it is exact.
  const P rest = x - n * Real(0.693145751953125) - n * Real(1.4286068203094173e-6);
  P series = P{} + 1;
#pragma GCC unroll 13
  for (int k = degree; k > 0; --k) series = series * (rest * Real(1.0 / k)) + 1;
  typedef std::conditional_t<single, uint32_t, uint64_t> Word;
  return P(Bits(series) + Bits(typename Simd<Word>::type(shifted) << digits));
}

template <class N, class V = typename N::Vector, class Real = typename N::Real>
ICTP_INLINE V sigmoid(V z) {
  using P = typename N::Plain;
  constexpr Real most = kLargestExponent<Real>;
  const P x = value_of(z), falling = exponential<Real>(x < most ? -x : -most - P{});
  const P value = x > -most ? 1 / (1 + falling) : P{};
  if constexpr (N::dual) {
    return {value, value * (1 - value) * z.tangent};
  } else {
    return value;
  }
}

template <class N, class V = typename N::Vector>
ICTP_INLINE Number total_of(const V& x) {
  if constexpr (N::dual) {
    return {total(x.value), total(x.tangent)};
  } else {
    return {total(x), 0};
  }
}

template <class N>
void activate(const ActivationTask<typename N::Real>& task) {
  using V = typename N::Vector;
  using Real = typename N::Real;
  const auto* output = reinterpret_cast<const typename N::Plain*>(task.output);
  V *hidden = reinterpret_cast<V*>(task.hidden), *values = reinterpret_cast<V*>(task.values);
  for (int atom = 0; atom < task.atoms; ++atom) {
    V sum{};
    for (int chunk = 0; chunk < task.chunks; ++chunk, ++hidden) {
      const V gate = sigmoid<N>(*hidden), value = *hidden * gate;
      *hidden = (gate + value * (gate * Real(-1) + Real(1))) * output[chunk];
      if constexpr (N::dual) *values++ = value;
      add_product(sum, value, output[chunk]);
    }
    task.sums[atom] = total_of<N>(sum);
  }
}

template <class N>
Number core(const CoreTask<typename N::Real>& task) {
  using V = typename N::Vector;
  using P = typename N::Plain;
  using Real = typename N::Real;
  V sum{}, weight = N::constant(task.weight.value);
  if constexpr (N::dual) weight.tangent += Real(task.weight.tangent);
  for (int64_t start = 0; start < task.edges; start += N::lanes) {
    const int count = task.edges - start < N::lanes ? task.edges - start : N::lanes;
    V x, y, z, pull{};
    load_vectors<N>(task.vectors, task.tangents, start, count, x, y, z);
    const V square = x * x + y * y + z * z;
    const auto inside = (value_of(square) < task.reach * task.reach) & first_lanes<P>(count);
    if (any(inside)) {
      const V inverse = inverse_root(square);
      const Knots<N> knots(square * inverse * task.intervals_per_length, task.intervals);
      Real rows[N::lanes][4];
      int32_t first[N::lanes];
      __builtin_memcpy(first, &knots.first, sizeof first);
      for (int e = 0; e < count && task.elements; ++e) {
        first[e] += task.elements[task.senders[start + e]] * (task.intervals + 3);
      }
#pragma GCC unroll 16
      for (int e = 0; e < N::lanes; ++e) {
        __builtin_memcpy(rows[e], task.table + first[e], sizeof rows[e]);
      }
      P c[4];
      transpose_fours(rows, c);
      // The spline is r V(r). Differences keep the digits of its slope.
      const P before = c[0] - c[1], next = c[2] - c[1], last = c[3] - c[1];
      const V energy =
          (knots.weight[0] * before + knots.weight[2] * next + knots.weight[3] * last + c[1]) *
          inverse;
      const V slope = knots.slope[0] * before + knots.slope[2] * next + knots.slope[3] * last;
      sum += select(inside, energy, V{});
      pull = (slope * task.intervals_per_length - energy) * inverse * inverse * Real(0.5);
      pull = select(inside, pull * weight, V{});
    }
    if (!task.edge_gradients) continue;
    store_triples<false>(task.edge_gradients + 3 * start, count, last_part(pull * x),
                         last_part(pull * y), last_part(pull * z));
  }
  return total_of<N>(sum * Real(0.5));
}

}  // namespace
}  // namespace ictp
