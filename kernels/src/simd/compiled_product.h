// The product programs of the usual shapes, as straight-line code.
#pragma once

#include "kernels.h"
#include "lanes.h"

namespace ictp {
namespace {

// The specialisations are generated. With two-body features x, weights w and messages y, `forward`
// writes y, and `backward` reads the gradient of y and replaces x by its gradient. It also
// writes the gradient of w, which the compiler drops where nothing reads it.
template <int index>
struct Product;

#include "products.inc"

constexpr int kCompiledForTraining = 4;  // the others would cost more in compiling than they save

template <class N, class C, bool backward>
void run_compiled(const ProductTask<typename N::Real>& task) {
  using Real = typename N::Real;
  using V = typename N::Vector;
  using P = typename N::Plain;
  V *x = reinterpret_cast<V*>(task.two_body), *y = reinterpret_cast<V*>(task.messages);
  for (int atom = 0; atom < task.atoms; ++atom) {
    int64_t own = int64_t(task.elements[atom]) * task.chunks * C::paths;
    for (int chunk = 0; chunk < task.chunks; ++chunk) {
      const P* weights = reinterpret_cast<const P*>(task.weights) + own;
      V lifted[C::paths + 1], by_w[C::paths + 1];  // coupled channels have no weights here
      const V* w = lifted;
      if constexpr (N::dual) {
        for (int i = 0; i < C::paths; ++i) lifted[i] = N::lift(weights[i]);
      } else {
        w = weights;
      }
      if constexpr (backward) {
        C::template backward<Real>(x, w, y, by_w);
      } else {
        C::template forward<Real>(x, w, y);
      }
      if constexpr (backward && N::dual) {
        P* gradient = reinterpret_cast<P*>(task.weight_gradient) + own;
        for (int i = 0; i < C::paths; ++i) gradient[i] += by_w[i].tangent;
      }
      x += C::inputs, own += C::paths, y += C::outputs;
    }
  }
}

template <class N, int index = 0>
constexpr void add_compiled_products(CompiledProduct<typename N::Real>* table) {
  if constexpr (index < (N::dual ? kCompiledForTraining : kCompiledProducts)) {
    using C = Product<index>;
    table[index] = {C::inputs,
                    C::paths,
                    C::outputs,
                    C::terms,
                    sizeof(C::terms) / sizeof(*C::terms),
                    run_compiled<N, C, false>,
                    run_compiled<N, C, true>};
    add_compiled_products<N, index + 1>(table);
  }
}

}  // namespace
}  // namespace ictp
