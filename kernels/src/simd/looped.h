// A convolution that loops over tables of its terms, for shapes too large to unroll.
#pragma once

#include "generated.h"
#include "radial.h"

namespace ictp {
namespace {

// Calls `body` with the rank as a constant.
template <int rank = 0, class Body>
ICTP_INLINE void with_rank(int wanted, Body body) {
  if constexpr (rank < kHighestRank) {
    if (wanted > rank) return with_rank<rank + 1>(wanted, body);
  }
  body(std::integral_constant<int, rank>{});
}

template <class N, class V = typename N::Vector>
__attribute__((noinline)) void sum_column(const Edges<N>& edges, int rank, const V* radial,
                                          int paths, const V* sent, V* sums) {
  with_rank(rank, [&](auto l1) {
    constexpr int first = l1 * l1, width = 2 * l1 + 1;
    V s[width] = {};
    for (int64_t e = 0; e < edges.count; ++e) {
      const V t = radial[e * paths] * sent[edges.sender(e)];
#pragma GCC unroll 9
      for (int k = 0; k < width; ++k) add_product(s[k], t, edges.harmonic[first + k][e]);
    }
#pragma GCC unroll 9
    for (int k = 0; k < width; ++k) sums[k] = s[k];
  });
}

// The harmonics [from, to) of rank l1, for one edge.
template <int l1, int from, int to, bool geometry, class N, class V>
ICTP_INLINE void pull_back_columns(const Edges<N>& edges, int64_t e, const LoopedColumn* column,
                                   const LoopedColumn* end, const V* m, const V* r, V* r_bar,
                                   const V* h, V* h_bar, const V* before, V* after) {
  constexpr int first = l1 * l1 + from, width = to - from;
  V y_bar[width];
#pragma GCC unroll 9
  for (int k = 0; k < width; ++k) y_bar[k] = before[first + k];
#pragma GCC unroll 1
  for (m += column->first_sum + from; column != end; ++column, m += 2 * l1 + 1) {
    const int64_t path = column->path, feature = column->feature;
    const V t = r[path] * h[feature];
    V u = m[0];
#pragma GCC unroll 9
    for (int k = 0; k < width; ++k) {
      const V weight = held(m[k]);
      if (k == 0 && l1 > 0) u = weight * edges.harmonic[first][e];
      if (k > 0) add_product(u, weight, edges.harmonic[first + k][e]);
      add_product(y_bar[k], weight, t);
    }
    add_product(r_bar[path], u, h[feature]);
    add_product(h_bar[feature], u, r[path]);
  }
#pragma GCC unroll 9
  for (int k = 0; k < width * (l1 > 0 && geometry); ++k) after[first + k] = y_bar[k];
}

// The paths whose direction has the rank l1. Its code is the same for every shape.
template <int l1>
struct LoopedRank {
  static constexpr bool first = l1 == 0;
  static constexpr int most_paths = Shape<kHighestRank, kHighestRank>::paths;
  VariablePaths paths;
  int features;
  const LoopedColumn *begin, *end;

  template <bool geometry, class N, class V, class... Rows>
  ICTP_INLINE void backward(const Edges<N>& edges, int64_t e, const V* m, const V* r, V* r_bar,
                            Rows... rows) const {
    constexpr int width = 2 * l1 + 1, split = !geometry || width + 3 < N::registers ? width : l1;
    paths.each([&](int64_t path) { r_bar[path] = V{}, forget_loads(); });
    pull_back_columns<l1, 0, split, geometry, N, V>(edges, e, begin, end, m, r, r_bar, rows...);
    if constexpr (split < width) {
      pull_back_columns<l1, split, width, geometry, N, V>(edges, e, begin, end, m, r, r_bar,
                                                          rows...);
    }
  }
};

// `C` is a `Shape`.
template <class C>
struct Looped : C {
  static constexpr bool unrolled = false;
  static constexpr VariablePaths every_path{C::paths, 0, C::paths};

  template <class N, class V = typename N::Vector>
  static void forward(const Edges<N>& edges, const V* radial, const typename N::Plain*,
                      const V* sent, V* result) {
    const LoopedTerm *term = C::terms, *end = term + sizeof(C::terms) / sizeof(*term);
    for (const LoopedColumn& column : C::columns) {
      V sums[2 * kHighestRank + 1];
      sum_column(edges, column.l1, radial + column.path, C::paths, sent + column.feature, sums);
      const int first = column.first_sum;
      for (; term != end && term->sum <= first + 2 * column.l1; ++term) {
        result[term->result] += sums[term->sum - first] * typename N::Real(term->coefficient);
      }
    }
  }

  template <class N, class V = typename N::Vector>
  static void spread(const V* result, V* m) {
    for (int i = 0; i < C::sums; ++i) m[i] = V{};
    for (const LoopedTerm& term : C::terms) {
      m[term.sum] += result[term.result] * typename N::Real(term.coefficient);
    }
  }

  template <int l1 = 0, class Visit>
  static ICTP_INLINE void each_part(Visit visit) {
    static constexpr LoopedRank<l1> part{{C::paths, C::first_path[l1], C::first_path[l1 + 1]},
                                         C::features,
                                         first_column(l1),
                                         first_column(l1 + 1)};
    visit(part);
    if constexpr (l1 < C::max_rank) each_part<l1 + 1>(visit);
  }

  static constexpr const LoopedColumn* first_column(int l1) {
    int count = 0;
    for (const LoopedColumn& column : C::columns) count += column.l1 < l1;
    return C::columns + count;
  }
};

}  // namespace
}  // namespace ictp
