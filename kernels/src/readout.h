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

  // Adds Σ output × silu(hidden), which completes the energy, and replaces `hidden` by its
  // gradient. For dual numbers the energy has the gradient 1 + ε × its weight.
  void close(const Pass<Real>& pass, int64_t centre, Real* hidden, int thread) {
    const bool dual = pass.dual();
    const int count = pass.layer.hidden.channels, lanes = pass.kernels.lanes;
    const Real* output = pass.layer.output->values();
    const auto entry = [&](int k) { return dual ? hidden + k + k / lanes * lanes : hidden + k; };
    Unit* units = units_.reserve(count);
    Number sum = pass.readouts[centre];
    for (int k = 0; k < count; ++k) {
      const Real z = *entry(k), tangent = dual ? entry(k)[lanes] : 0;
      const Real sigmoid = 1 / (1 + std::exp(-z)), slope = sigmoid * (1 + z * (1 - sigmoid));
      const Real curvature = sigmoid * (1 - sigmoid) * (2 + z * (1 - 2 * sigmoid));
      units[k] = {{z * sigmoid, slope * tangent}, {slope, curvature * tangent}};
      sum = sum + Number{output[k] * units[k].value.value, output[k] * units[k].value.tangent};
    }
    const Number weight{1, dual ? pass.energy_weights[centre] : 0};
    const auto [energy, seed] = energy_.close(pass.tables, pass.graph, centre, sum, weight,
                                              pass.tangents, pass.edge_gradients);
    pass.readouts[centre] = seed;
    if (!dual) pass.energies[centre] = energy;
    for (int k = 0; k < count; ++k) {
      const Number gradient = seed * units[k].slope;
      *entry(k) = output[k] * gradient.value;
      if (!dual) continue;
      entry(k)[lanes] = output[k] * gradient.tangent;
      pass.layer.output->gradient(thread)[k] += (seed * units[k].value).tangent;
    }
  }

  int64_t bytes() const { return energy_.bytes() + units_.bytes(); }

 private:
  struct Unit {
    Number value, slope;  // of silu
  };

  AtomEnergy<Real> energy_;
  AlignedBuffer<Unit> units_;
};

}  // namespace ictp
