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
    double own[3] = {};
    for (int64_t edge = 0; edge < count; ++edge) {
      double* on_sender = forces + 3 * int64_t{senders[edge]};
      for (int axis = 0; axis < 3; ++axis) {
        const double gradient = gradients[3 * edge + axis];
        own[axis] += gradient;
        on_sender[axis] -= gradient;
      }
    }
    for (int axis = 0; axis < 3; ++axis) forces[3 * centre + axis] += own[axis];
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
