// What kernels/convolutions.py generates: the harmonics, and two templates' specialisations.
#pragma once

#include "radial.h"

namespace ictp {
namespace {

// One component of the sender's feature in one path. It has a sum for each harmonic of rank l1.
struct LoopedColumn {
  int16_t path, l1, feature, first_sum;
};

struct LoopedTerm {
  int16_t sum, result;
  double coefficient;
};

// The sizes of a convolution, and its terms as tables.
template <int max_rank, int input_rank>
struct Shape;

// Straight-line code for one chunk of channels:
// - `forward` sums radial × feature × harmonic over a group of edges, and couples the sums' ranks.
//   With 32 registers it evaluates the radial functions itself.
// - `spread` takes the gradient of the result to those of the sums, `m`.
// - `backward` takes `m` to the gradients of one edge's radial functions `r`, its sender's features
//   `h` and its harmonics of rank l1. The last are added to `before`, and written to `after`.
template <int max_rank, int input_rank>
struct Generated;

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-but-set-parameter"
#pragma GCC diagnostic ignored "-Wunused-local-typedefs"
#pragma GCC diagnostic ignored "-Wunused-variable"
#include "convolutions.inc"
#pragma GCC diagnostic pop

}  // namespace
}  // namespace ictp
