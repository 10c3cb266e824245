// The edges that trials work on. They stay as they are while the elements change.
#pragma once

#include <algorithm>
#include <numeric>
#include <span>
#include <vector>

#include "common/engine.h"
#include "engines/step_array.h"
#include "ictp_kernels.h"

namespace ictp {

// The kernels take their centres first. So `spare` places come before the plan's rows, and the
// centres of each call are copied there.
template <typename Real>
class TrialGraph {
 public:
  TrialGraph(double cutoff, int32_t spare) : cutoff_(cutoff), spare_(spare) {}

  void build(const Atoms& atoms, const HaloPlan& plan) {
    centres_ = atoms.centres;
    elements_.assign(spare_ + plan.rows, 0);
    for (int64_t row = 0; row < plan.rows; ++row) {
      element(row) = atoms.elements[row < centres_ ? row : plan.remote[row - centres_]];
    }
    find_edges(atoms, plan.row_of_atom.data());
    find_watchers(plan.rows);
  }

  int32_t& element(int64_t row) { return elements_[spare_ + row]; }

  // Calls `visit` with each centre that has this row for a neighbour, some of them several times.
  // An own atom's are its own neighbours.
  template <typename Visit>
  void each_watcher(int32_t row, Visit visit) const {
    if (row >= centres_) {
      const int64_t* ends = watcher_offsets_.data() + (row - centres_);
      std::for_each(watchers_.data() + ends[0], watchers_.data() + ends[1], visit);
      return;
    }
    for (int64_t edge = offsets_[row]; edge < offsets_[row + 1]; ++edge) {
      if (const int32_t sender = senders_[edge] - spare_; sender < centres_) visit(sender);
    }
  }

  // The graph of at most `spare` centres. It is valid until the next call.
  ictp_graph of(std::span<const int32_t> centres) {
    int64_t* offsets = part_offsets_.hold(centres.size() + 1);
    offsets[0] = 0;
    for (size_t i = 0; i < centres.size(); ++i) {
      offsets[i + 1] = offsets[i] + offsets_[centres[i] + 1] - offsets_[centres[i]];
      elements_[i] = element(centres[i]);
    }
    int32_t* senders = part_senders_.hold(offsets[centres.size()]);
    Real* vectors = part_vectors_.hold(3 * offsets[centres.size()]);
    for (size_t i = 0; i < centres.size(); ++i) {
      if (i + kAhead < centres.size()) prefetch(centres[i + kAhead]);
      const int64_t first = offsets_[centres[i]], count = offsets[i + 1] - offsets[i];
      std::copy_n(senders_.data() + first, count, senders + offsets[i]);
      std::copy_n(vectors_.data() + 3 * first, 3 * count, vectors + 3 * offsets[i]);
    }
    return {
        std::ssize(centres), std::ssize(elements_), elements_.data(), offsets, senders, vectors};
  }

  int64_t bytes() const {
    return 4 * (elements_.capacity() + senders_.capacity() + watchers_.capacity()) +
           8 * (offsets_.capacity() + watcher_offsets_.capacity()) +
           sizeof(Real) * vectors_.capacity() + part_senders_.bytes() + part_vectors_.bytes();
  }

 private:
  static constexpr size_t kAhead = 3;

  void prefetch(int32_t centre) const {
    for (int64_t edge = offsets_[centre]; edge < offsets_[centre + 1]; edge += 16 / sizeof(Real)) {
      __builtin_prefetch(&vectors_[3 * edge]);
      __builtin_prefetch(&senders_[edge]);
    }
  }

  void find_edges(const Atoms& atoms, const int32_t* row_of_atom) {
    const Neighbours& list = atoms.neighbours;
    const double limit = cutoff_ * cutoff_;
    offsets_.assign(centres_ + 1, 0);
    int64_t edge = 0;
    for (int64_t centre = 0; centre < centres_; offsets_[++centre] = edge) {
      const int count = list.counts[centre];
      if (edge + count > std::ssize(senders_)) make_room(edge, count, centre);
      const double* here = atoms.positions + 3 * centre;
      for (int n = 0; n < count; ++n) {
        const int entry = list.entries[centre][n];
        const double* there = atoms.positions + 3 * int64_t{Neighbours::sender(entry)};
        const double x = there[0] - here[0], y = there[1] - here[1], z = there[2] - here[2];
        Real* vector = &vectors_[3 * edge];
        vector[0] = x, vector[1] = y, vector[2] = z;
        senders_[edge] = spare_ + row_of_atom[Neighbours::sender(entry)];
        edge += (x * x + y * y + z * z < limit) & list.is_edge(entry);  // with no branch
      }
    }
  }

  // For all centres, if they have as many edges as those so far, but for at most eight times those.
  void make_room(int64_t edges, int more, int64_t centres_done) {
    const double growth = std::min(1.05 * centres_ / std::max<int64_t>(centres_done, 1), 8.0);
    const size_t room = more + static_cast<size_t>(growth * (edges + more));
    senders_.reserve(room), vectors_.reserve(3 * room);
    senders_.resize(room), vectors_.resize(3 * room);
  }

  void find_watchers(int64_t rows) {
    watcher_offsets_.assign(rows - centres_ + 2, 0);
    if (rows == centres_) return;
    const auto each_remote_edge = [&](auto visit) {
      for (int32_t centre = 0; centre < centres_; ++centre) {
        for (int64_t edge = offsets_[centre]; edge < offsets_[centre + 1]; ++edge) {
          if (const int64_t remote = senders_[edge] - spare_ - centres_; remote >= 0) {
            visit(remote, centre);
          }
        }
      }
    };
    int64_t* ends = watcher_offsets_.data();
    each_remote_edge([&](int64_t remote, int32_t) { ++ends[remote + 2]; });
    std::partial_sum(watcher_offsets_.begin(), watcher_offsets_.end(), ends);
    watchers_.resize(watcher_offsets_.back());
    each_remote_edge(
        [&](int64_t remote, int32_t centre) { watchers_[ends[remote + 1]++] = centre; });
  }

  double cutoff_;
  int32_t spare_;
  int64_t centres_ = 0;
  std::vector<int32_t> elements_, senders_, watchers_;  // senders count the spare places too
  std::vector<int64_t> offsets_, watcher_offsets_;
  std::vector<Real> vectors_;
  StepArray<int64_t> part_offsets_;
  StepArray<int32_t> part_senders_;
  StepArray<Real> part_vectors_;
};

}  // namespace ictp
