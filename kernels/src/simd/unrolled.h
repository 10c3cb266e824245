// A convolution that runs generated, straight-line code.
#pragma once

#include "generated.h"
#include "radial.h"

namespace ictp {
namespace {

// The paths whose direction has a rank from `low` to `high`.
template <class C, int low, int high>
struct UnrolledRanks {
  static constexpr bool first = low == 0;
  static constexpr int most_paths = C::paths, features = C::features;
  static constexpr FixedPaths<C::paths, C::first_path[low], C::first_path[high + 1]> paths{};

  template <bool geometry, int l1 = low, class N, class... Rows>
  static ICTP_INLINE void backward(const Edges<N>& edges, int64_t e, Rows... rows) {
    C::template backward<l1, geometry, N, typename N::Vector>(edges, e, rows...);
    if constexpr (l1 < high) backward<geometry, l1 + 1>(edges, e, rows...);
  }
};

// `C` is a `Generated`.
template <class C>
struct Unrolled : C {
  static constexpr bool unrolled = true;
  static constexpr FixedPaths<C::paths> every_path{};

  // A long loop body would overflow the cache of decoded instructions, so it is split by rank.
  template <int low = 0, class Visit>
  static ICTP_INLINE void each_part(Visit visit) {
    constexpr int high = C::sums < 200 ? C::max_rank : low;
    visit(UnrolledRanks<C, low, high>{});
    if constexpr (high < C::max_rank) each_part<high + 1>(visit);
  }
};

}  // namespace
}  // namespace ictp
