// Mixing channels by a matrix. The map is linear, so the parts of a dual number are just more rows.
#pragma once

#include "kernels.h"
#include "lanes.h"

namespace ictp {
namespace {

constexpr int kPanelBytes = 20 << 10;

template <class Real>
ICTP_INLINE int64_t atom_of(const DenseTask<Real>& task, int index) {
  return task.chosen ? task.chosen[index] : index;
}

// `height` rows times `span` output segments, summed in registers.
template <class Real, int parts, int height, int span>
ICTP_INLINE void dense_tile(const DenseTask<Real>& task, Real* const* inputs, Real* const* outputs,
                            int segment) {
  using P = typename Simd<Real>::type;
  constexpr int lanes = Numbers<Real, false>::lanes;
  const int64_t depth = int64_t(task.input.segment_count) * lanes;
  const P* weights = reinterpret_cast<const P*>(task.weights) + segment * depth;
  const auto each_sum = [&](auto visit) __attribute__((always_inline)) {
#pragma GCC unroll 2
    for (int c = 0; c < span; ++c) {
      const int64_t offset = int64_t(task.output.segments[segment + c]) * parts;
#pragma GCC unroll 8
      for (int r = 0; r < height; ++r) visit(r, c, reinterpret_cast<P*>(outputs[r])[offset]);
    }
  };
  P sums[height][span] = {};
  if (task.add) each_sum([&](int r, int c, P& target) { sums[r][c] = target; });
  for (int s = 0; s < task.input.segment_count; ++s) {
    const int64_t first = int64_t(task.input.segments[s]) * parts * lanes;
#pragma GCC unroll 4
    for (int k = 0; k < lanes; ++k, ++weights) {
#pragma GCC unroll 8
      for (int r = 0; r < height; ++r) {
#pragma GCC unroll 2
        for (int c = 0; c < span; ++c) sums[r][c] += weights[c * depth] * inputs[r][first + k];
      }
    }
  }
  each_sum([&](int r, int c, P& target) { target = sums[r][c]; });
}

// The segments [begin, end) of the output, for as many of the rows as fill whole tiles.
template <class Real, int parts, int height>
__attribute__((noinline)) int dense_rows(const DenseTask<Real>& task, Real* const* inputs,
                                         Real* const* outputs, int row, int rows, int begin,
                                         int end) {
  for (; row + height <= rows; row += height) {
    int segment = begin;
    for (; segment + 2 <= end; segment += 2) {
      dense_tile<Real, parts, height, 2>(task, inputs + row, outputs + row, segment);
    }
    if (segment < end)
      dense_tile<Real, parts, height, 1>(task, inputs + row, outputs + row, segment);
  }
  return row;
}

// A matrix of one segment each way stays in the registers, and the rows pass by one at a time.
template <class Real, int parts>
ICTP_INLINE void dense_narrow(const DenseTask<Real>& task) {
  using P = typename Simd<Real>::type;
  constexpr int lanes = Numbers<Real, false>::lanes;
  P weights[lanes];
#pragma GCC unroll 16
  for (int k = 0; k < lanes; ++k) weights[k] = reinterpret_cast<const P*>(task.weights)[k];
  const DenseTask<Real> own = task;
  const int64_t from = own.input.segments[0], to = own.output.segments[0];
  for (int row = 0; row < own.width * parts; ++row) {
    for (int index = 0; index < own.atoms; ++index) {
      const int64_t atom = atom_of(own, index);
      const Real* x = own.input.data + ((atom * own.input.components + from) * parts + row) * lanes;
      P* y = reinterpret_cast<P*>(own.output.data) + (atom * own.output.components + to) * parts;
      P sums[2] = {weights[0] * x[0], weights[1] * x[1]};
#pragma GCC unroll 16
      for (int k = 2; k < lanes; ++k) sums[k % 2] += weights[k] * x[k];
      y[row] = own.add ? sums[0] + sums[1] + y[row] : sums[0] + sums[1];
    }
  }
}

template <class Real, int parts>
void dense(const DenseTask<Real>& task) {
  if (task.input.segment_count == 1 && task.output.segment_count == 1) {
    return dense_narrow<Real, parts>(task);
  }
  constexpr int lanes = Numbers<Real, false>::lanes, most = kMostAtoms * (2 * kHighestRank + 1);
  Real *inputs[most * parts], *outputs[most * parts];
  int rows = 0;
  for (int index = 0; index < task.atoms; ++index) {
    const int64_t atom = atom_of(task, index);
    for (int row = 0; row < task.width * parts; ++row, ++rows) {
      inputs[rows] = task.input.data + (atom * task.input.components * parts + row) * lanes;
      outputs[rows] = task.output.data + (atom * task.output.components * parts + row) * lanes;
    }
  }
  // All rows meet one panel of the matrix while it is in the first cache.
  const int segments = task.output.segment_count;
  const int pairs = kPanelBytes / (2 * kBytes * lanes) / task.input.segment_count;
  for (int begin = 0, end; begin < segments; begin = end) {
    end = begin + 2 * (pairs ? pairs : 1);
    if (end > segments) end = segments;
    int row = dense_rows<Real, parts, kRegisters == 32 ? 8 : 6>(task, inputs, outputs, 0, rows,
                                                                begin, end);
    if (rows - row >= 4)
      row = dense_rows<Real, parts, 4>(task, inputs, outputs, row, rows, begin, end);
    if (rows - row >= 2)
      row = dense_rows<Real, parts, 2>(task, inputs, outputs, row, rows, begin, end);
    if (rows - row >= 1) dense_rows<Real, parts, 1>(task, inputs, outputs, row, rows, begin, end);
  }
}

template <class Real>
void dense_gradient(const DenseTask<Real>& task) {
  using P = typename Simd<Real>::type;
  constexpr int lanes = Numbers<Real, false>::lanes;
  for (int64_t s = 0; s < task.input.segment_count; ++s) {
    for (int64_t o = 0; o < task.output.segment_count; ++o) {
      P* gradient = reinterpret_cast<P*>(task.weights) + (o * task.input.segment_count + s) * lanes;
      P sums[lanes];
#pragma GCC unroll 16
      for (int k = 0; k < lanes; ++k) sums[k] = P{}, __builtin_prefetch(gradient + k, 1);
      for (int index = 0; index < task.atoms; ++index) {
        const int64_t atom = atom_of(task, index);
        const int64_t from = atom * task.input.components + task.input.segments[s];
        const int64_t to = atom * task.output.components + task.output.segments[o];
        const Real* x = task.input.data + from * 2 * lanes;
        const P* y = reinterpret_cast<const P*>(task.output.data) + to * 2;
        for (int row = 0; row < 2 * task.width; ++row) {
          const P other_part = y[row ^ 1];
#pragma GCC unroll 16
          for (int k = 0; k < lanes; ++k) sums[k] += other_part * x[row * lanes + k];
        }
      }
#pragma GCC unroll 16
      for (int k = 0; k < lanes; ++k) gradient[k] += sums[k];
    }
  }
}

}  // namespace
}  // namespace ictp
