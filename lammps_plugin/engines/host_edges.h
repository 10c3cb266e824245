// The native engine's edges: from the neighbour list to a graph, and from gradients to forces.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "common/engine.h"
#include "engines/row_order.h"
#include "engines/step_array.h"
#include "ictp_forces.h"
#include "ictp_kernels.h"

namespace ictp {

// The graph is one of rows, and forces go to atoms. The centres are split into a part for each
// thread.
template <typename Real>
class HostEdges {
 public:
  HostEdges(double cutoff, int threads) : cutoff_(cutoff), threads_(threads), parts_(threads) {}

  // Keeps the neighbours within the cutoff. The graph is valid until the next call.
  ictp_graph select(const Atoms& atoms, const RowOrder& order) {
    atom_of_row_ = order.atom_of_row.data();
    int32_t* elements = elements_.hold(order.rows());
    for (int64_t row = 0; row < order.rows(); ++row)
      elements[row] = atoms.elements[atom_of_row_[row]];
    if (atoms.neighbours.rebuilt) split(atoms);
    int64_t* offsets = offsets_.hold(atoms.centres + 1);
    offsets[0] = 0;
    in_parallel([&](Part& part) { find_senders(atoms, part, offsets + 1); });
    std::partial_sum(offsets, offsets + atoms.centres + 1, offsets);
    const int64_t edges = offsets[atoms.centres];
    senders_.hold(edges);
    vectors_.hold(3 * edges);
    gradients_.hold(3 * edges);
    in_parallel([&](Part& part) { write_edges(atoms, order.row_of_atom.data(), part); });
    return {atoms.centres, order.rows(), elements, offsets, senders_.data(), vectors_.data()};
  }

  Real* gradients() { return gradients_.data(); }

  // Writes the forces and virials that follow from gradients().
  void assemble(const Atoms& atoms, const Results& results) {
    sum_over_parts<3>(atoms, results.forces, [](const EdgesOfCentre<Real>& edges, double* forces) {
      edges.add_forces(forces);
    });
    if (!results.virials) return;
    sum_over_parts<9>(atoms, results.virials, [](const EdgesOfCentre<Real>& edges, double* sums) {
      edges.each_virial([sums](int64_t sender, const double (&virial)[3][3]) {
        for (int a = 0; a < 3; ++a) {
          for (int b = 0; b < 3; ++b) sums[9 * sender + 3 * a + b] += virial[a][b];
        }
      });
    });
  }

  int64_t bytes() const {
    int64_t total = elements_.bytes() + offsets_.bytes() + senders_.bytes() + vectors_.bytes() +
                    gradients_.bytes();
    for (const Part& part : parts_) total += part.senders.bytes() + part.sums.bytes();
    return total;
  }

 private:
  struct Part {
    int64_t begin = 0, end = 0;
    StepArray<int32_t> senders;  // as atoms
    StepArray<double> sums;      // the first part has none: it adds to the results themselves
  };

  template <typename Work>
  void in_parallel(Work work) {
#pragma omp parallel for num_threads(threads_) schedule(static) if (threads_ > 1)
    for (int index = 0; index < threads_; ++index) work(parts_[index]);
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
      const double* here = positions + 3 * atom;
      const int32_t* first = next;
      const int count = neighbours.counts[atom];
      const int* entries = count ? neighbours.entries[atom] : nullptr;
      for (int n = 0; n < count; ++n) {
        const int entry = entries[n];
        const double* there = positions + 3 * int64_t{Neighbours::sender(entry)};
        const double x = there[0] - here[0], y = there[1] - here[1], z = there[2] - here[2];
        // No branch, which the processor would often mispredict.
        *next = Neighbours::sender(entry);
        next += (x * x + y * y + z * z < limit) & neighbours.is_edge(entry);
      }
      edge_counts[centre] = next - first;
    }
  }

  void write_edges(const Atoms& atoms, const int32_t* row_of_atom, const Part& part) {
    const int64_t* offsets = offsets_.data();
    int32_t* senders = senders_.data();
    Real* vectors = vectors_.data();
    const int32_t* next = part.senders.data();
    for (int64_t centre = part.begin; centre < part.end; ++centre) {
      const double* here = atoms.positions + 3 * int64_t{atom_of_row_[centre]};
      for (int64_t edge = offsets[centre]; edge < offsets[centre + 1]; ++edge) {
        const int64_t sender = *next++;
        const double* there = atoms.positions + 3 * sender;
        senders[edge] = row_of_atom[sender];
        for (int axis = 0; axis < 3; ++axis) {
          vectors[3 * edge + axis] = static_cast<Real>(there[axis] - here[axis]);
        }
      }
    }
  }

  // Sets `total` [count][kWidth] to what add(a centre's edges, sums) adds for all centres.
  template <int kWidth, typename Add>
  void sum_over_parts(const Atoms& atoms, double* total, Add add) {
    const int64_t size = kWidth * atoms.count;
    for (int index = 1; index < threads_; ++index) parts_[index].sums.hold(size);
    in_parallel([&](Part& part) {
      double* sums = &part == parts_.data() ? total : part.sums.data();
      std::fill_n(sums, size, 0.0);
      const int64_t* offsets = offsets_.data();
      for (int64_t centre = part.begin; centre < part.end; ++centre) {
        const int64_t first = offsets[centre];
        add({atom_of_row_[centre], offsets[centre + 1] - first,
             part.senders.data() + (first - offsets[part.begin]), vectors_.data() + 3 * first,
             gradients_.data() + 3 * first},
            sums);
      }
    });
    in_parallel([&](Part& part) {
      const int64_t index = &part - parts_.data();
      const int64_t begin = size * index / threads_, end = size * (index + 1) / threads_;
      for (int other = 1; other < threads_; ++other) {
        const double* sums = parts_[other].sums.data();
        for (int64_t value = begin; value < end; ++value) total[value] += sums[value];
      }
    });
  }

  double cutoff_;
  int threads_;
  const int32_t* atom_of_row_ = nullptr;
  std::vector<Part> parts_;
  StepArray<int64_t> offsets_;
  StepArray<int32_t> elements_, senders_;
  StepArray<Real> vectors_, gradients_;
};

}  // namespace ictp
