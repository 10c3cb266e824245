// One thread's share of the centres. A thread adds the gradients of its own atoms in place, and
// those of other senders to private rows, which are merged afterwards. So no two threads write the
// same row, and the result does not depend on timing.
#pragma once

#include "aligned_buffer.h"
#include "ictp_foreign_atoms.h"
#include "ictp_kernels.h"

namespace ictp {

struct Range {
  int64_t begin = 0, end = 0;

  bool holds(int64_t atom) const { return begin <= atom && atom < end; }
};

template <class Real>
class Share {
 public:
  Range boundary, interior;
  int64_t begin = 0, end = 0;  // the centres to work on now

  void turn_to(Range range) { begin = range.begin, end = range.end; }

  // Takes an equal part of the edges and centres, both of the first `boundary_centres` and of the
  // rest. The last thread also owns the ghosts' rows.
  void assign(const ictp_graph& graph, int64_t boundary_centres, int thread, int threads) {
    const auto part_of = [&](Range all) {
      return Range{border(graph, all, thread, threads), border(graph, all, thread + 1, threads)};
    };
    boundary = part_of({0, boundary_centres});
    interior = part_of({boundary_centres, graph.centres});
    ghosts_ = {graph.centres, thread + 1 == threads ? graph.atoms : graph.centres};
    foreign_.clear();
    if (threads == 1) return;
    for (const Range& range : {boundary, interior}) {
      for (int64_t edge = graph.offsets[range.begin]; edge < graph.offsets[range.end]; ++edge) {
        if (!owns(graph.senders[edge])) foreign_.place(graph.senders[edge]);
      }
    }
  }

  // Starts a sum into `rows`, which is [atoms][width].
  void start(Real* rows, int64_t width) {
    rows_ = rows, width_ = width;
    for (const Range& range : {boundary, interior, ghosts_}) {
      std::fill(rows + range.begin * width, rows + range.end * width, 0);
    }
    private_.zeros(foreign_.size() * width);
  }

  Real* rows() const { return rows_; }
  bool has_private_rows() const { return foreign_.size() > 0; }
  Real* row(int32_t sender) const {
    return owns(sender) ? rows_ + sender * width_
                        : private_.data() + foreign_.find(sender) * width_;
  }

  // Adds what another thread has summed for this thread's atoms within `range`.
  void merge(const Share& other, Range range) {
    for (int64_t place = 0; place < other.foreign_.size(); ++place) {
      const int32_t sender = other.foreign_.atom(place);
      if (!range.holds(sender) || !owns(sender)) continue;
      const Real* from = other.private_.data() + place * width_;
      Real* to = rows_ + sender * width_;
      for (int64_t i = 0; i < width_; ++i) to[i] += from[i];
    }
  }

  int64_t bytes() const { return private_.bytes() + foreign_.bytes(); }

 private:
  bool owns(int64_t atom) const {
    return interior.holds(atom) || boundary.holds(atom) || ghosts_.holds(atom);
  }

  static int64_t border(const ictp_graph& graph, Range all, int thread, int threads) {
    constexpr int64_t centre_cost = 8;  // in edges
    const auto cost = [&](int64_t centre) { return graph.offsets[centre] + centre_cost * centre; };
    const int64_t wanted = cost(all.begin) + (cost(all.end) - cost(all.begin)) * thread / threads;
    const auto before = [&](const int64_t& at) { return cost(&at - graph.offsets) < wanted; };
    return std::partition_point(graph.offsets + all.begin, graph.offsets + all.end, before) -
           graph.offsets;
  }

  Range ghosts_;
  int64_t width_ = 0;
  Real* rows_ = nullptr;
  ForeignAtoms foreign_;
  AlignedBuffer<Real> private_;
};

}  // namespace ictp
