// The last step to an atom's energy: its readouts and its pairs' core energies are summed and
// bounded. The slopes of that step are the seeds of the backward pass.
#pragma once

#include <cmath>

#include "tables.h"

namespace ictp {

// value + ε tangent. Outside training the tangent is zero.
struct Number {
  double value = 0, tangent = 0;

  Number operator+(Number b) const { return {value + b.value, tangent + b.tangent}; }
  Number operator*(Number b) const {
    return {value * b.value, value * b.tangent + tangent * b.value};
  }
};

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
    int knots = 0;
    for (size_t i = 0; i < core.size(); ++i) {
      if (core[i] != 0) knots = std::max<int>(knots, i % (intervals + 3) + 1);
    }
    core_reach = std::min(knots, intervals) / intervals_per_length;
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
  double core_reach = 0;  // beyond it every pair's core energy is zero
  std::vector<double> energies;
  std::vector<Real> fade, core;
  std::vector<Bound> bounds;
};

template <class Real>
class AtomEnergy {
 public:
  struct Result {
    double energy;
    Number seed;  // `weight` times the derivative of the energy by the sum of the readouts
  };

  // Overwrites the centre's edge gradients with the core's share, or with the tangent of that if
  // there are `tangents`. Null gradients are not wanted.
  Result close(const ElementTables<Real>& tables, const ictp_graph& graph, int64_t centre,
               Number learned, Number weight, const Real* tangents, Real* edge_gradients) {
    const int element = graph.elements[centre];
    const auto& bound = tables.bounds[element];
    const Saturation inner(learned, bound.low, bound.high, bound.width);
    const Number core = sum_core(tables, graph, centre, tangents);
    const Saturation outer(inner.result + core, bound.floor, INFINITY, bound.floor_width);
    weight = weight * outer.slope;
    const Result result{tables.energies[element] + outer.result.value, weight * inner.slope};
    if (!edge_gradients) return result;

    const Real* vectors = static_cast<const Real*>(graph.vectors);
    std::fill(edge_gradients + 3 * graph.offsets[centre],
              edge_gradients + 3 * graph.offsets[centre + 1], 0);
    for (int index = 0; index < count_; ++index) {
      const Pair& pair = pairs_.data()[index];
      const Number pull = weight * pair.pull;
      for (int64_t i = 3 * pair.edge; i < 3 * pair.edge + 3; ++i) {
        edge_gradients[i] =
            tangents ? (pull * Number{vectors[i], tangents[i]}).tangent : pull.value * vectors[i];
      }
    }
    return result;
  }

  int64_t bytes() const { return pairs_.bytes(); }

 private:
  struct Pair {
    int64_t edge;
    double square;
    Number pull;  // V'(r) / 2r
  };

  // Half of the core energies of the centre's pairs. Few of them lie within its reach.
  Number sum_core(const ElementTables<Real>& tables, const ictp_graph& graph, int64_t centre,
                  const Real* tangents) {
    const Real* vectors = static_cast<const Real*>(graph.vectors);
    const int64_t first = graph.offsets[centre], end = graph.offsets[centre + 1];
    const double limit = tables.core_reach * tables.core_reach;
    Pair* pairs = pairs_.reserve(end - first + 1);
    int count = 0;
    for (int64_t edge = first; edge < end && limit > 0; ++edge) {
      const double x = vectors[3 * edge], y = vectors[3 * edge + 1], z = vectors[3 * edge + 2];
      const double square = x * x + y * y + z * z;
      pairs[count].edge = edge, pairs[count].square = square;
      count += square < limit;  // a branch here would be unpredictable
    }
    count_ = count;

    const double rate = tables.intervals_per_length;
    const int64_t own = int64_t(graph.elements[centre]) * tables.elements;
    Number sum;
    for (Pair* pair = pairs; pair != pairs + count; ++pair) {
      const double r = std::sqrt(pair->square), inverse = 1 / r;
      const int knot = std::min<int>(r * rate, tables.intervals - 1);
      const int64_t kind = own + graph.elements[graph.senders[pair->edge]];
      const Real* row = tables.core.data() + kind * (tables.intervals + 3) + knot;
      // r V(r) / 2 = a + b t + c t² + d t³
      const double t = r * rate - knot, c0 = row[0], c1 = row[1], c2 = row[2], c3 = row[3];
      const double a = (c0 + 4 * c1 + c2) * (1.0 / 12), b = (c2 - c0) / 4;
      const double c = (c0 - 2 * c1 + c2) / 4, d = (c3 - c0 + 3 * (c1 - c2)) * (1.0 / 12);
      const double energy = (a + t * (b + t * (c + t * d))) * inverse;
      const double slope = ((b + t * (2 * c + 3 * t * d)) * rate - energy) * inverse;
      sum.value += energy;
      pair->pull = {slope * inverse, 0};
      if (!tangents) continue;
      const Real *vector = vectors + 3 * pair->edge, *v = tangents + 3 * pair->edge;
      const double stretch = (vector[0] * v[0] + vector[1] * v[1] + vector[2] * v[2]) * inverse;
      const double curvature = ((2 * c + 6 * t * d) * rate * rate - 2 * slope) * inverse;
      sum.tangent += slope * stretch;
      pair->pull.tangent = (curvature - pair->pull.value) * inverse * stretch;
    }
    return sum;
  }

  AlignedBuffer<Pair> pairs_;
  int count_ = 0;
};

}  // namespace ictp
