// Moving numbers between the lanes of vectors, and between vectors and rows of x, y and z.
#pragma once

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "lanes.h"

namespace ictp {
namespace {

template <class P>
constexpr int kLanes = sizeof(P) / sizeof(P{}[0]);

// Lane i of the result is number source(i) of the lanes of `a` followed by those of `b`.
template <class P, class Source, int... lane>
ICTP_INLINE P shuffle(P a, P b, Source, std::integer_sequence<int, lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, Source{}(lane)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Source{}(lane)...});
#endif
}

template <class P, class Source>
ICTP_INLINE P shuffle(P a, P b, Source source) {
  return shuffle(a, b, source, std::make_integer_sequence<int, kLanes<P>>{});
}

// A mask of the first `count` lanes.
template <class P>
ICTP_INLINE auto first_lanes(int count) {
  decltype(P{} < P{}) numbers{};
#pragma GCC unroll 16
  for (int i = 0; i < kLanes<P>; ++i) numbers[i] = i;
  return numbers < count;
}

template <class Mask>
ICTP_INLINE bool any(const Mask& mask) {
#if defined(__AVX512F__)
  return _mm512_test_epi32_mask(__m512i(mask), __m512i(mask));
#elif defined(__AVX2__)
  return !_mm256_testz_si256(__m256i(mask), __m256i(mask));
#else
  const auto words = reinterpret_cast<Simd<int64_t>::type>(mask);
  return words[0] | words[1];
#endif
}

// Lanes without the bit `step` in their number add up pairs of a's, and the others pairs of b's.
template <int step, class P>
ICTP_INLINE P add_pairs(P a, P b) {
  return shuffle(a, b, [](int i) { return i & step ? kLanes<P> + i : i; }) +
         shuffle(a, b, [](int i) { return i & step ? kLanes<P> + i - step : i + step; });
}

// Lane i of the result is the sum over the lanes of `vector(i)`.
template <int count, class Source>
ICTP_INLINE auto sum_lanes(Source vector, int first = 0) {
  if constexpr (count == 1) {
    return vector(first);
  } else {
    return add_pairs<count / 2>(sum_lanes<count / 2>(vector, first),
                                sum_lanes<count / 2>(vector, first + count / 2));
  }
}

template <class P, int step = kLanes<P> / 2>
ICTP_INLINE auto total(P x) {
  if constexpr (step == 0) {
    return x[0];
  } else {
    return total<P, step / 2>(x + shuffle(x, x, [](int i) { return i ^ step; }));
  }
}

// The first `count` numbers at `from`, and zeros. No other memory is touched. Any count will do.
template <class P, class Real>
ICTP_INLINE P load_some(const Real* from, int count) {
#if defined(__AVX512F__)
  const auto mask = _mm512_movepi32_mask(__m512i(first_lanes<P>(count)));
  return P(_mm512_maskz_loadu_ps(mask, from));
#elif defined(__AVX2__)
  return P(
      _mm256_maskload_ps(reinterpret_cast<const float*>(from), __m256i(first_lanes<P>(count))));
#else
  P x{};
  if (count >= kLanes<P>) return __builtin_memcpy(&x, from, sizeof x), x;
  for (int i = 0; i < count; ++i) x[i] = from[i];
  return x;
#endif
}

template <class P, class Real>
ICTP_INLINE void store_some(Real* to, int count, P x) {
#if defined(__AVX512F__)
  _mm512_mask_storeu_ps(to, _mm512_movepi32_mask(__m512i(first_lanes<P>(count))), __m512(x));
#else
  // AVX2's masked store is slow on AMD's cores.
  if (count >= kLanes<P>) return void(__builtin_memcpy(to, &x, sizeof x));
  for (int i = 0; i < count; ++i) to[i] = x[i];
#endif
}

// Three vectors in a row hold x, y and z of as many edges as there are lanes. Since 3 does not
// divide that count, the three hold each axis exactly once in every lane.
template <int axis, class P>
ICTP_INLINE P axis_of(const P (&rows)[3]) {
  constexpr int n = kLanes<P>;
  P x = shuffle(rows[0], rows[1], [](int i) { return (n + i) % 3 == axis ? n + i : i; });
  x = shuffle(x, rows[2], [](int i) { return (2 * n + i) % 3 == axis ? n + i : i; });
  return shuffle(x, x, [](int i) { return (3 * i + axis) % n; });
}

// The opposite: the lanes of one axis, each moved to where it stands in its row.
template <int axis, class P>
ICTP_INLINE P in_rows(P x) {
  return shuffle(x, x, [](int i) {
    while (i % 3 != axis) i += kLanes<P>;
    return i / 3;
  });
}

template <int row, class P>
ICTP_INLINE P row_of(P x, P y, P z) {
  constexpr int n = kLanes<P>;
  const P xy = shuffle(x, y, [](int i) { return (row * n + i) % 3 == 1 ? n + i : i; });
  return shuffle(xy, z, [](int i) { return (row * n + i) % 3 == 2 ? n + i : i; });
}

// Reads [count][3] numbers, or as many as there are lanes. The other lanes are zero.
template <class P, class Real>
ICTP_INLINE void load_triples(const Real* from, int count, P& x, P& y, P& z) {
  constexpr int n = kLanes<P>;
  const P rows[3] = {load_some<P>(from, 3 * count), load_some<P>(from + n, 3 * count - n),
                     load_some<P>(from + 2 * n, 3 * count - 2 * n)};
  x = axis_of<0>(rows), y = axis_of<1>(rows), z = axis_of<2>(rows);
}

// Writes or adds to [count][3] numbers, or as many as there are lanes.
template <bool add, class P, class Real>
ICTP_INLINE void store_triples(Real* to, int count, P x, P y, P z) {
  constexpr int n = kLanes<P>;
  x = in_rows<0>(x), y = in_rows<1>(y), z = in_rows<2>(z);
  P rows[3] = {row_of<0>(x, y, z), row_of<1>(x, y, z), row_of<2>(x, y, z)};
#pragma GCC unroll 3
  for (int i = 0; i < 3 * add; ++i) rows[i] += load_some<P>(to + i * n, 3 * count - i * n);
#pragma GCC unroll 3
  for (int i = 0; i < 3; ++i) store_some(to + i * n, 3 * count - i * n, rows[i]);
}

// Lane i of columns[k] becomes number k of rows[i].
template <class P, class Real>
ICTP_INLINE void transpose_fours(const Real (&rows)[kLanes<P>][4], P (&columns)[4]) {
  P v[4];
  __builtin_memcpy(v, rows, sizeof v);
  constexpr auto even = [](int i) { return 2 * i; };
  constexpr auto odd = [](int i) { return 2 * i + 1; };
  const P a = shuffle(v[0], v[1], even), b = shuffle(v[2], v[3], even);
  const P c = shuffle(v[0], v[1], odd), d = shuffle(v[2], v[3], odd);
  columns[0] = shuffle(a, b, even), columns[1] = shuffle(c, d, even);
  columns[2] = shuffle(a, b, odd), columns[3] = shuffle(c, d, odd);
}

}  // namespace
}  // namespace ictp
