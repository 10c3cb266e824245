// The geometry of a group of edges. It is computed with edges across the lanes, and then read one
// edge at a time by the convolution, which has channels across the lanes.
#pragma once

#include "kernels.h"
#include "shuffles.h"

namespace ictp {
namespace {

constexpr int kGroup = 80;  // not a power of two, so that the columns spread over the cache's sets
constexpr double kFadeWidth = 0.15;

// One number for each edge.
template <class N>
struct Column {
  using Plain = typename N::Plain;
  union {
    typename N::Real numbers[N::parts][kGroup];
    Plain tiles[N::parts][kGroup / N::lanes];
  };

  ICTP_INLINE typename N::Scalar operator[](int64_t edge) const {
    if constexpr (N::dual) {
      return {numbers[0][edge], numbers[1][edge]};
    } else {
      return numbers[0][edge];
    }
  }
  ICTP_INLINE typename N::Vector load(int tile) const {
    if constexpr (N::dual) {
      return {tiles[0][tile], tiles[1][tile]};
    } else {
      return tiles[0][tile];
    }
  }
  ICTP_INLINE void store(int tile, const typename N::Vector& x) {
    tiles[0][tile] = value_of(x);
    if constexpr (N::dual) tiles[1][tile] = x.tangent;
  }
};

// Where distances fall in a cubic B-spline: the first of four knots, and their weights.
template <class N>
struct Knots {
  using Real = typename N::Real;
  using V = typename N::Vector;
  typename Simd<int32_t, 4 * N::lanes>::type first;
  V weight[4], slope[4];  // the slopes are per interval

  ICTP_INLINE Knots(V position, int intervals) {
    // NaN also lands in the last interval, so that no index is out of range.
    position = select(value_of(position) < Real(intervals), position, N::constant(intervals));
    first = __builtin_convertvector(value_of(position), decltype(first));
    first += first == intervals;
    const V t = position - __builtin_convertvector(first, typename N::Plain);
    const V s = N::constant(1) - t;
    weight[0] = s * s * s * Real(1.0 / 6);
    weight[1] = t * t * (t * Real(0.5) - Real(1)) + Real(2.0 / 3);
    weight[2] = s * s * (s * Real(0.5) - Real(1)) + Real(2.0 / 3);
    weight[3] = t * t * t * Real(1.0 / 6);
    slope[0] = s * s * Real(-0.5);
    slope[1] = t * (t * Real(1.5) - Real(2));
    slope[2] = s * (s * Real(-1.5) + Real(2));
    slope[3] = t * t * Real(0.5);
  }
};

template <class N>
struct Edges {
  int count;
  const int32_t *senders, *coming;
  int64_t stride;              // of the sent features, in vectors
  int32_t spline_row[kGroup];  // the offset into the spline, in vectors
  Column<N> direction[3], inverse_length;
  Column<N> weight[4], slope[4];
  Column<N> stretch;  // the derivative of the spline's position by the length
  Column<N> harmonic[(kHighestRank + 1) * (kHighestRank + 1)];

  // The offset into the sent features, in vectors.
  ICTP_INLINE int64_t sender(int64_t edge) const { return senders[edge] * stride; }
};

// Where the gradients of the senders' features go, for the task's edges from `start` on.
template <class N, class V = typename N::Vector>
struct SentGradients {
  V* rows;
  typename N::Real* const* of_edge;

  ICTP_INLINE SentGradients(const ConvolutionTask<typename N::Real>& task, int64_t start)
      : rows(reinterpret_cast<V*>(task.sent_gradients)),
        of_edge(task.gradient_rows ? task.gradient_rows + start : nullptr) {}

  ICTP_INLINE V* row(int64_t edge, int64_t sender) const {
    return of_edge ? reinterpret_cast<V*>(of_edge[edge]) : rows + sender;
  }
};

}  // namespace
}  // namespace ictp
