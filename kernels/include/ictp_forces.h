// From the gradients of edges to forces and virials on a CPU, for the kernels and for the plugin.
#pragma once

#include <cstdint>

namespace ictp {

// The edges of one centre. With G the gradient of an edge whose vector is d, the centre feels +G
// and the sender -G. The virial -d ⊗ G belongs to the sender.
template <class Real>
struct EdgesOfCentre {
  int64_t centre, count;
  const int32_t* senders;  // [count]
  const Real* vectors;     // [count][3]
  const Real* gradients;   // [count][3]

  // `forces` is [atoms][3].
  void add_forces(double* forces) const {
    add_forces_to([forces](int64_t atom) { return forces + 3 * atom; });
  }

  // force_of(atom) points to its three numbers.
  template <class Force>
  void add_forces_to(Force force_of) const {
    const auto [centre, count, senders, vectors, gradients] = *this;  // no store can change these
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    Pair own_xy{};
    double own_z = 0;
    for (int64_t edge = 0; edge < count; ++edge) {
      const Pair xy{gradients[3 * edge], gradients[3 * edge + 1]};
      const double z = gradients[3 * edge + 2];
      double* on_sender = force_of(int64_t{senders[edge]});
      *reinterpret_cast<Pair*>(on_sender) -= xy, on_sender[2] -= z;
      own_xy += xy, own_z += z;
    }
    double* own = force_of(centre);
    own[0] += own_xy[0], own[1] += own_xy[1], own[2] += own_z;
  }

  // Calls take(sender, virial [3][3]) for each edge.
  template <class Take>
  void each_virial(Take take) const {
    for (int64_t edge = 0; edge < count; ++edge) {
      double virial[3][3];
      for (int a = 0; a < 3; ++a) {
        const double against = -vectors[3 * edge + a];
        for (int b = 0; b < 3; ++b) virial[a][b] = against * gradients[3 * edge + b];
      }
      take(int64_t{senders[edge]}, virial);
    }
  }
};

}  // namespace ictp
