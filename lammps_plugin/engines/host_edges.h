// The native engine's edges: from the neighbour list to a graph, and from gradients to forces.
#pragma once

#include <algorithm>
#include <cstring>
#include <numeric>
#include <vector>

#include "common/engine.h"
#include "engines/row_order.h"
#include "engines/step_array.h"
#include "ictp_forces.h"
#include "ictp_foreign_atoms.h"
#include "ictp_parallel.h"

namespace ictp {

// The graph is one of rows, and forces go to atoms. The centres are split into a part for each
// thread.
template <typename Real>
class HostEdges {
 public:
  HostEdges(double cutoff, int threads) : cutoff_(cutoff), threads_(threads), parts_(threads) {}

  // Keeps the neighbours within the cutoff. The graph is valid until the next call.
  ictp_graph select(const Atoms& atoms, const RowOrder& order) {
    atom_of_row_ = order.atom_of_row.data(), row_of_atom_ = order.row_of_atom.data();
    int32_t* elements = elements_.hold(order.rows());
    for (int64_t row = 0; row < order.rows(); ++row)
      elements[row] = atoms.elements[atom_of_row_[row]];
    if (atoms.neighbours.rebuilt) split(atoms);
    int64_t* offsets = offsets_.hold(atoms.centres + 1);
    offsets[0] = 0;
    each_part([&](Part& part) { find_senders(atoms, part, offsets + 1); });
    std::partial_sum(offsets, offsets + atoms.centres + 1, offsets);
    const int64_t edges = offsets[atoms.centres];
    senders_.hold(edges);
    vectors_.hold(3 * edges);
    gradients_.hold(3 * edges);
    each_part([&](Part& part) { write_edges(atoms, part); });
    return {atoms.centres, order.rows(), elements, offsets, senders_.data(), vectors_.data()};
  }

  Real* gradients() { return gradients_.data(); }

  Real* moments(int64_t edges) { return moments_.hold(9 * edges); }

  // Writes the forces, virials and moments that follow from gradients() and moments().
  void assemble(const Atoms& atoms, const Results& results) {
    const auto add_forces = [](const EdgesOfCentre<Real>& edges, auto row) {
      edges.add_forces_to(row);
    };
    sum_over_parts<3>(atoms, gradients(), results.forces, add_forces);
    for (int64_t axis = 0; results.moments && axis < 3; ++axis) {
      sum_over_parts<3>(atoms, moments_.data() + axis * 3 * offsets_.data()[atoms.centres],
                        results.moments + axis * 3 * atoms.count, add_forces);
    }
    if (!results.virials) return;
    sum_over_parts<9>(atoms, gradients(), results.virials, [](const auto& edges, auto row) {
      edges.each_virial([&](int64_t sender, const double (&virial)[3][3]) {
        double* sums = row(sender);
        for (int a = 0; a < 3; ++a) {
          for (int b = 0; b < 3; ++b) sums[3 * a + b] += virial[a][b];
        }
      });
    });
  }

  int64_t bytes() const {
    int64_t total = elements_.bytes() + offsets_.bytes() + senders_.bytes() + vectors_.bytes() +
                    gradients_.bytes() + moments_.bytes();
    for (const Part& part : parts_) {
      total += part.senders.bytes() + part.foreign.bytes() + sizeof(double) * part.sums.capacity();
    }
    return total;
  }

 private:
  static constexpr int kListAhead = 256;  // entries

  typedef double Pair __attribute__((vector_size(16)));
  typedef Real RealPair __attribute__((vector_size(2 * sizeof(Real))));

  struct Position {
    Position(const double* positions, int64_t atom) : z(positions[3 * atom + 2]) {
      std::memcpy(&xy, positions + 3 * atom, sizeof xy);
    }
    Pair xy;
    double z;
  };

  struct Part {
    int64_t begin = 0, end = 0;
    StepArray<int32_t> senders;  // as atoms
    ForeignAtoms foreign;        // its senders that are no centres of its own
    std::vector<double> sums;    // for those
  };

  template <typename Work>
  void each_part(Work work) {
    in_parallel(threads_, [&](int64_t index) { work(parts_[index]); });
  }

  void split(const Atoms& atoms) {
    const int* counts = atoms.neighbours.counts;
    for (int index = 0; index < threads_; ++index) {
      Part& part = parts_[index];
      part.begin = atoms.centres * index / threads_;
      part.end = atoms.centres * (index + 1) / threads_;
      int64_t listed = 0;
      for (int64_t centre = part.begin; centre < part.end; ++centre)
        listed += counts[atom_of_row_[centre]];
      part.senders.hold(listed);
    }
  }

  void find_senders(const Atoms& atoms, Part& part, int64_t* edge_counts) const {
    const Neighbours neighbours = atoms.neighbours;
    const double* positions = atoms.positions;
    const double limit = cutoff_ * cutoff_;
    int32_t* next = part.senders.data();
    for (int64_t centre = part.begin; centre < part.end; ++centre) {
      const int64_t atom = atom_of_row_[centre];
      const Position here(positions, atom);
      const int32_t* first = next;
      const int count = neighbours.counts[atom];
      const int* entries = count ? neighbours.entries[atom] : nullptr;
      // The lists lie one after another, and are too long to stay in the cache between steps.
      for (int n = 0; n < count; n += 16) __builtin_prefetch(entries + n + kListAhead);
      for (int n = 0; n < count; ++n) {
        const int entry = entries[n];
        if (entry != Neighbours::sender(entry)) [[unlikely]] {
          if (!neighbours.is_edge(entry)) continue;
        }
        const Position there(positions, Neighbours::sender(entry));
        const Pair xy = there.xy - here.xy, squares = xy * xy;
        const double z = there.z - here.z;
        // No branch, which the processor would often mispredict.
        *next = Neighbours::sender(entry);
        next += squares[0] + squares[1] + z * z < limit;
      }
      edge_counts[centre] = next - first;
    }
  }

  void write_edges(const Atoms& atoms, const Part& part) {
    const int32_t* row_of_atom = row_of_atom_;
    const double* positions = atoms.positions;
    const int64_t* offsets = offsets_.data();
    int32_t* senders = senders_.data();
    Real* vectors = vectors_.data();
    const int32_t* next = part.senders.data();
    for (int64_t centre = part.begin; centre < part.end; ++centre) {
      const Position here(positions, atom_of_row_[centre]);
      for (int64_t edge = offsets[centre], end = offsets[centre + 1]; edge < end; ++edge) {
        const int64_t sender = *next++;
        const Position there(positions, sender);
        senders[edge] = row_of_atom[sender];
        const auto xy = __builtin_convertvector(there.xy - here.xy, RealPair);
        std::memcpy(vectors + 3 * edge, &xy, sizeof xy);
        vectors[3 * edge + 2] = static_cast<Real>(there.z - here.z);
      }
    }
  }

  // Sets `total` [count][kWidth] to what add(a centre's edges, row of an atom) adds for all
  // centres. A part adds to its own centres in place, and to other atoms in rows that are merged
  // afterwards.
  template <int kWidth, typename Add>
  void sum_over_parts(const Atoms& atoms, const Real* gradients, double* total, Add add) {
    const auto slice = [&](const Part& part, int side) {
      return atoms.count * (&part - parts_.data() + side) / threads_;
    };
    each_part([&](Part& part) {
      std::fill(total + kWidth * slice(part, 0), total + kWidth * slice(part, 1), 0.0);
    });
    if (threads_ == 1) {
      return each_centre(parts_[0], gradients, add,
                         [total](int64_t atom) { return total + kWidth * atom; });
    }
    each_part([&](Part& part) {
      part.foreign.clear();
      part.sums.clear();
      each_centre(part, gradients, add, [&](int64_t atom) {
        const int64_t row = row_of_atom_[atom];
        if (atom < atoms.centres && part.begin <= row && row < part.end) {
          return total + kWidth * atom;
        }
        const size_t first = kWidth * part.foreign.place(atom);
        if (first == part.sums.size()) part.sums.resize(first + kWidth);
        return part.sums.data() + first;
      });
    });
    each_part([&](Part& part) {
      const int64_t begin = slice(part, 0), end = slice(part, 1);
      for (const Part& other : parts_) {
        for (int64_t place = 0; place < other.foreign.size(); ++place) {
          const int64_t atom = other.foreign.atom(place);
          if (atom < begin || atom >= end) continue;
          for (int k = 0; k < kWidth; ++k)
            total[kWidth * atom + k] += other.sums[kWidth * place + k];
        }
      }
    });
  }

  template <typename Add, typename Row>
  void each_centre(const Part& part, const Real* gradients, Add add, Row row) const {
    const int64_t* offsets = offsets_.data();
    for (int64_t centre = part.begin; centre < part.end; ++centre) {
      const int64_t first = offsets[centre];
      add(EdgesOfCentre<Real>{atom_of_row_[centre], offsets[centre + 1] - first,
                              part.senders.data() + (first - offsets[part.begin]),
                              vectors_.data() + 3 * first, gradients + 3 * first},
          row);
    }
  }

  double cutoff_;
  int threads_;
  const int32_t *atom_of_row_ = nullptr, *row_of_atom_ = nullptr;
  std::vector<Part> parts_;
  StepArray<int64_t> offsets_;
  StepArray<int32_t> elements_, senders_;
  StepArray<Real> vectors_, gradients_, moments_;
};

}  // namespace ictp
