// The last step to an atom's energy: its readouts and its pairs' core energies are summed and
// bounded. The slopes of that step are the seeds of the backward pass.
#pragma once

#include <cmath>

#include "kernels.h"
#include "tables.h"

namespace ictp {

inline Number operator+(Number a, Number b) { return {a.value + b.value, a.tangent + b.tangent}; }
inline Number operator*(Number a, Number b) {
  return {a.value * b.value, a.value * b.tangent + a.tangent * b.value};
}

// The identity between `low` and `high`, which levels off over `width` outside them.
struct Saturation {
  Number result, slope{1, 0};

  Saturation(Number x, double low, double high, double width) : result(x) {
    if (!(x.value < low || x.value > high)) return;
    const double edge = x.value < low ? low : high, t = std::tanh((x.value - edge) / width);
    slope = {1 - t * t, -2 * t * (1 - t * t) / width * x.tangent};
    result = {edge + width * t, slope.value * x.tangent};
  }
};

// The tables that belong to no layer.
template <class Real>
struct ElementTables {
  struct Bound {
    double low = -INFINITY, high = INFINITY, width = 1, floor = -INFINITY, floor_width = 1;
  };

  explicit ElementTables(const TableSet& tables)
      : elements(tables.get<double>("element_energies", {kAny}).shape[0]),
        intervals(tables.get<Real>("core", {elements, elements, kAny}).shape[2] - 3) {
    require(intervals > 0, "the splines have too few knots");
  }

  void load(const TableSet& tables) {
    cutoff = *tables.get<double>("cutoff", {1}).data;
    intervals_per_length = intervals / cutoff;
    energies = tables.get<double>("element_energies", {elements}).copy();
    fade = tables.get<Real>("fade", {elements, elements}).copy();
    require(cutoff > 0 && *std::min_element(fade.begin(), fade.end()) >= 0,
            "the cutoff or a fade distance is negative");
    core = tables.get<Real>("core", {elements, elements, intervals + 3}).copy();
    widest_fade.assign(elements, 0), core_reach.assign(elements, 0);
    for (int64_t pair = 0; pair < int64_t(elements) * elements; ++pair) {
      const Real* row = core.data() + pair * (intervals + 3);
      int knots = intervals + 3;
      while (knots > 0 && row[knots - 1] == 0) --knots;
      Real &reach = core_reach[pair / elements], &widest = widest_fade[pair / elements];
      reach = std::max<Real>(reach, std::min(knots, intervals) / intervals_per_length);
      widest = std::max(widest, fade[pair]);
    }
    bounds.assign(elements, {});
    if (!tables.find("bound")) return;
    const Real* row = tables.get<Real>("bound", {elements, 5}).data;
    for (Bound& bound : bounds) {
      bound = {row[0], row[1], row[2], row[3], row[4]};
      require(row[0] <= row[1] && row[2] > 0 && row[4] > 0, "the table bound is inconsistent");
      row += 5;
    }
  }

  int elements, intervals;
  double cutoff = 0, intervals_per_length = 0;
  std::vector<double> energies;
  std::vector<Real> fade, core;
  std::vector<Real> widest_fade, core_reach;  // over each element's pairs
  std::vector<Bound> bounds;
};

struct AtomEnergy {
  double energy;
  Number seed;  // `weight` times the derivative of the energy by the sum of the readouts
};

// Overwrites the centre's edge gradients with the core's share, or with the tangent of that if
// there are `tangents`. Null gradients are not wanted.
template <class Real>
AtomEnergy close_energy(const Kernels<Real>& kernels, const ElementTables<Real>& tables,
                        const ictp_graph& graph, int64_t centre, Number learned, Number weight,
                        const Real* tangents, Real* edge_gradients) {
  const int64_t element = graph.elements[centre], edge = graph.offsets[centre];
  CoreTask<Real> core{graph.offsets[centre + 1] - edge,
                      graph.senders + edge,
                      static_cast<const Real*>(graph.vectors) + 3 * edge,
                      tangents ? tangents + 3 * edge : nullptr,
                      tables.elements > 1 ? graph.elements : nullptr,
                      tables.core.data() + element * tables.elements * (tables.intervals + 3),
                      tables.core_reach[element],
                      Real(tables.intervals_per_length),
                      tables.intervals,
                      weight,
                      edge_gradients ? edge_gradients + 3 * edge : nullptr};
  const auto& bound = tables.bounds[element];
  const Saturation inner(learned, bound.low, bound.high, bound.width);
  const Number sum = inner.result + kernels.core(core);
  const Saturation outer(sum, bound.floor, INFINITY, bound.floor_width);
  core.weight = weight * outer.slope;
  if (edge_gradients && sum.value < bound.floor) kernels.core(core);  // rare
  return {tables.energies[element] + outer.result.value, core.weight * inner.slope};
}

}  // namespace ictp
