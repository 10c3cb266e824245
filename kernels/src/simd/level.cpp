// Compiled once for each SIMD level (ICTP_LEVEL), precision (ICTP_REAL) and kind of number
// (ICTP_DUAL).
#include "closing.h"
#include "compiled_product.h"
#include "convolution.h"
#include "dense.h"
#include "product.h"

namespace ictp {
namespace {

using N = Numbers<ICTP_REAL, ICTP_DUAL>;

template <int max_rank, int input_rank>
constexpr void add_convolutions(Kernels<N::Real>& table) {
  table.convolution[max_rank][input_rank + 1] = convolution<N, max_rank, input_rank>();
  if constexpr (input_rank < max_rank) {
    add_convolutions<max_rank, input_rank + 1>(table);
  } else if constexpr (max_rank < kHighestRank) {
    add_convolutions<max_rank + 1, kElements>(table);
  }
}

// A constant, so that no instruction of this level runs when the library is loaded.
constexpr Kernels<N::Real> kTable = [] {
  Kernels<N::Real> table{};
  table.lanes = N::lanes;
  table.parts = N::parts;
  add_convolutions<0, kElements>(table);
  table.dense = dense<N::Real, N::parts>;
  table.dense_gradient = N::dual ? dense_gradient<N::Real> : nullptr;
  table.product_forward = product<N, false>;
  table.product_backward = product<N, true>;
  table.activate = activate<N>;
  table.core = core<N>;
  add_compiled_products<N>(table.compiled_products);
  return table;
}();

}  // namespace

template <>
const Kernels<ICTP_REAL>& kernels<ICTP_REAL, ICTP_LEVEL, ICTP_DUAL>() {
  return kTable;
}

}  // namespace ictp
