// The number types that the kernels are written over: SIMD vectors, and dual numbers of them.
//
// Everything under simd/ has internal linkage and uses no library template, so that code for one
// instruction set can never be linked in place of another's.
#pragma once

#include <cstdint>
#include <type_traits>
#include <utility>

#define ICTP_INLINE inline __attribute__((always_inline))

namespace ictp {
namespace {

#if defined(__AVX512F__)
constexpr int kBytes = 64, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kBytes = 32, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kBytes = 16, kRegisters = 32;
#else
constexpr int kBytes = 16, kRegisters = 16;
#endif

template <class T, int bytes = kBytes>
struct Simd {
  typedef T type __attribute__((vector_size(bytes)));
};

// value + ε tangent, with ε² = 0.
template <class T>
struct Dual {
  T value, tangent;
};

template <class T>
constexpr bool is_dual = false;
template <class T>
constexpr bool is_dual<Dual<T>> = true;

template <class A, class B>
concept EitherDual = is_dual<A> || is_dual<B>;

template <class A, class B>
  requires EitherDual<A, B>
ICTP_INLINE auto operator*(const A& a, const B& b) {
  if constexpr (!is_dual<A>) {
    return b * a;
  } else if constexpr (!is_dual<B>) {
    return Dual<decltype(a.value * b)>{a.value * b, a.tangent * b};
  } else {
    using T = decltype(a.value * b.value);
    return Dual<T>{a.value * b.value, a.value * b.tangent + a.tangent * b.value};
  }
}

template <class T, class B>
ICTP_INLINE Dual<T> operator+(const Dual<T>& a, const B& b) {
  if constexpr (is_dual<B>) {
    return {a.value + b.value, a.tangent + b.tangent};
  } else {
    return {a.value + b, a.tangent};
  }
}

template <class T, class B>
ICTP_INLINE Dual<T> operator-(const Dual<T>& a, const B& b) {
  if constexpr (is_dual<B>) {
    return {a.value - b.value, a.tangent - b.tangent};
  } else {
    return {a.value - b, a.tangent};
  }
}

template <class T>
ICTP_INLINE void operator+=(Dual<T>& a, const Dual<T>& b) {
  a = a + b;
}

template <class T>
ICTP_INLINE void operator-=(Dual<T>& a, const Dual<T>& b) {
  a = a - b;
}

template <class T>
ICTP_INLINE Dual<T> operator+(const Dual<T>& a) {
  return a;
}

template <class T>
ICTP_INLINE Dual<T> operator-(const Dual<T>& a) {
  return {-a.value, -a.tangent};
}

// sum += a × b, in fused multiply-adds alone.
template <class T, class A, class B>
ICTP_INLINE void add_product(T& sum, const A& a, const B& b) {
  if constexpr (is_dual<A> && is_dual<B>) {
    sum = {sum.value + a.value * b.value, sum.tangent + a.value * b.tangent + a.tangent * b.value};
  } else {
    sum += a * b;
  }
}

template <class T>
ICTP_INLINE auto value_of(const T& x) {
  if constexpr (is_dual<T>) {
    return x.value;
  } else {
    return x;
  }
}

template <class Mask, class T>
ICTP_INLINE T select(const Mask& mask, const T& yes, const T& no) {
  if constexpr (is_dual<T>) {
    return {mask ? yes.value : no.value, mask ? yes.tangent : no.tangent};
  } else {
    return mask ? yes : no;
  }
}

// A plain number itself, or the tangent of a dual one.
template <class T>
ICTP_INLINE auto last_part(const T& x) {
  if constexpr (is_dual<T>) {
    return x.tangent;
  } else {
    return x;
  }
}

template <class T>
ICTP_INLINE T inverse_root(const T& x) {
  if constexpr (is_dual<T>) {
    const auto y = inverse_root(x.value);
    return {y, y * y * y * x.tangent / -2};
  } else {
    T root;
    for (unsigned i = 0; i < sizeof(T) / sizeof(x[0]); ++i) {
      root[i] = sizeof(x[0]) == 4 ? __builtin_sqrtf(x[i]) : __builtin_sqrt(x[i]);
    }
    return 1 / root;
  }
}

// Makes the compiler load operands again. It would rather keep them, and spill the sums.
ICTP_INLINE void forget_loads() { asm volatile("" ::: "memory"); }

// Makes the compiler load `x` once, into a register. It would rather load it for every use.
template <class T>
ICTP_INLINE T held(T x) {
  if constexpr (is_dual<T>) {
    return {held(x.value), held(x.tangent)};
  } else {
#if defined(__x86_64__)
    asm("" : "+v"(x));
#endif
    return x;
  }
}

template <class V>
ICTP_INLINE void prefetch(const V* vectors, int count = 1) {
  const int bytes = count * sizeof(V);
#pragma GCC unroll 4
  for (int i = 0; i < bytes; i += 64)
    __builtin_prefetch(reinterpret_cast<const char*>(vectors) + i);
}

template <class R, bool with_tangent>
struct Numbers {
  using Real = R;
  using Plain = typename Simd<Real>::type;
  using Scalar = std::conditional_t<with_tangent, Dual<Real>, Real>;
  using Vector = std::conditional_t<with_tangent, Dual<Plain>, Plain>;
  static constexpr bool dual = with_tangent;
  static constexpr int parts = dual ? 2 : 1;
  static constexpr int lanes = kBytes / sizeof(Real);
  static constexpr int registers = kRegisters / parts;  // for numbers of this kind

  static ICTP_INLINE Vector lift(Plain x) {
    if constexpr (dual) {
      return {x, Plain{}};
    } else {
      return x;
    }
  }
  static ICTP_INLINE Vector constant(Real x) { return lift(x - Plain{}); }
  static ICTP_INLINE Vector broadcast(Scalar x) {
    if constexpr (dual) {
      return {x.value - Plain{}, x.tangent - Plain{}};
    } else {
      return x - Plain{};
    }
  }
};

}  // namespace
}  // namespace ictp
