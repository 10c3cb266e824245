// From the hidden values of one atom's readout to its energy, and back to their gradients.
#pragma once

#include "pass.h"

namespace ictp {

template <class Real>
class Readout {
 public:
  // Adds a linear readout to the atom's sum.
  void add(const Pass<Real>& pass, int64_t centre, const Real* hidden) const {
    const Number share{hidden[0], pass.dual() ? hidden[pass.kernels.lanes] : 0};
    pass.readouts[centre] = pass.readouts[centre] + share;
  }

  // Writes the gradient of a linear readout into `hidden`, which must be zero.
  void seed(const Pass<Real>& pass, int64_t centre, Real* hidden) const {
    hidden[0] = pass.readouts[centre].value;
    if (pass.dual()) hidden[pass.kernels.lanes] = pass.readouts[centre].tangent;
  }

  // Adds Σ output × silu(hidden) for a block of atoms, which completes their energies, and replaces
  // `hidden` by its gradient. For dual numbers an energy has the gradient 1 + ε × its weight.
  void close(const Pass<Real>& pass, int64_t first, int atoms, Real* hidden, int thread) {
    const bool dual = pass.dual();
    const int chunks = pass.layer.hidden.chunks(), lanes = pass.kernels.lanes;
    const int64_t width = int64_t(chunks) * lanes * pass.kernels.parts;
    Real* values = dual ? values_.reserve(atoms * width) : nullptr;
    Number sums[kMostAtoms];
    pass.kernels.activate({atoms, chunks, pass.layer.output->values(), hidden, values, sums});
    for (int atom = 0; atom < atoms; ++atom, hidden += width) {
      const int64_t centre = first + atom;
      const Number weight{1, dual ? pass.energy_weights[centre] : 0};
      const auto [energy, seed] = close_energy(pass.kernels, pass.tables, pass.graph, centre,
                                               pass.readouts[centre] + sums[atom], weight,
                                               pass.tangents, pass.edge_gradients);
      pass.readouts[centre] = seed;
      if (dual) {
        scale_dual(seed, chunks, lanes, hidden, values + atom * width,
                   pass.layer.output->gradient(thread));
        continue;
      }
      pass.energies[centre] = energy;
      for (int64_t k = 0; seed.value != 1 && k < width; ++k) hidden[k] *= seed.value;
    }
  }

  int64_t bytes() const { return values_.bytes(); }

 private:
  // Multiplies the gradients of the hidden values by the seed, and adds that of the output.
  static void scale_dual(Number seed, int chunks, int lanes, Real* hidden, const Real* values,
                         Real* output_gradient) {
    const Real a = seed.value, b = seed.tangent;
    for (int chunk = 0; chunk < chunks; ++chunk, hidden += 2 * lanes, values += 2 * lanes) {
      for (int k = 0; k < lanes; ++k) {
        hidden[lanes + k] = a * hidden[lanes + k] + b * hidden[k];
        hidden[k] *= a;
        output_gradient[chunk * lanes + k] += a * values[lanes + k] + b * values[k];
      }
    }
  }

  AlignedBuffer<Real> values_;
};

}  // namespace ictp
