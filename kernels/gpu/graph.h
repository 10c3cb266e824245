// The atoms and edges on the device. gpu/source/graph.cl describes the arrays.
#pragma once

#include <algorithm>
#include <numeric>

#include "ictp_device.h"
#include "queue.h"
#include "tables.h"

namespace ictp::gpu {

template <class Real>
class Graph {
 public:
  explicit Graph(Queue& queue) : queue_(queue) {}

  int centres = 0, rows = 0, boundary = 0, sent_count = 0, capacity = 0;
  std::vector<int32_t> atom_of_row;

  void take_list(const ictp_device_neighbours& list) {
    const int64_t counts[] = {0, list.boundary, list.centres, list.rows, list.atoms, 1 << 29};
    require(std::ranges::is_sorted(counts), "the neighbour list's counts do not fit together");
    centres = list.centres, boundary = list.boundary, rows = list.rows, atoms_ = list.atoms;
    sent_count = list.sent_count, skipped_ = list.skipped;
    require(all_within(list.atom_of_row, centres, 0, centres) &&
                all_within(list.atom_of_row, rows, 0, atoms_) &&
                all_within(list.row_of_atom, atoms_, -1, rows) &&
                all_within(list.sent, sent_count, 0, boundary),
            "an atom or a row is out of range");
    atom_of_row.assign(list.atom_of_row, list.atom_of_row + rows);
    atom_of_row_.assign(atom_of_row);
    row_of_atom_.assign(list.row_of_atom, atoms_);
    plan_messages(list);
    copy_entries(list);
  }

  // Finds the edges. Only this waits for the device in a step without other ranks.
  void select(const Array& tables, const double* positions, const int32_t* element_of_atom,
              int element_count) {
    element_of_row_.resize(rows);
    bool known = true;
    for (int row = 0; row < rows; ++row) {
      element_of_row_[row] = element_of_atom[atom_of_row[row]];
      known &= uint32_t(element_of_row_[row]) < uint32_t(element_count);
    }
    require(known, "an element index is out of range");
    elements.assign(element_of_row_);
    positions_.assign(positions, 3 * atoms_);
    counts.reserve(4 * int64_t(centres));
    for (int needed = 0;; capacity = needed + needed / 16 + 1) {
      if (int64_t(rows) * capacity > INT32_MAX) throw OutOfMemory("a rank may have 2^31 edges");
      senders.reserve(4 * edge_room());
      vectors.reserve(3 * sizeof(Real) * edge_room());
      // Until the last layer begins the gradients, their place serves for sorting.
      gradients.reserve(
          std::max<int64_t>(3 * sizeof(Real) * edge_room(), int64_t(4) * rows * capacity));
      counters_.clear(1 + rows, 4);
      queue_.launch("select_edges", centres,
                    {tables, positions_, atom_of_row_, row_of_atom_, offsets_, entries_, skipped_,
                     capacity, counts, senders, vectors, gradients, counters_});
      counters_.read(0, &needed, 4);
      if (needed == 0) break;
    }
  }

  // Lists the edges that each row sends. Blocks of `block` centres begin anew at the end of the
  // boundary, and at `middle`.
  void sort(int block, int middle) {
    block_ = block, middle_ = middle;
    outgoing_.reserve(int64_t(4) * rows * capacity);
    runs_.reserve(4 * edge_room());
    run_counts_.clear(centres / block + 3, 4);
    queue_.launch(
        "sort_edges", rows,
        {counters_, gradients, capacity, boundary, middle, block, outgoing_, runs_, run_counts_});
  }

  // Adds to `by_sent` what the edges of the block that begins at `first` have left in `by_edge`.
  void gather(int first, int count, int width, const Array& by_edge, const Array& by_sent) {
    const int number = first / block_ + (first >= boundary) + (first >= middle_);
    queue_.launch("gather_features", std::min<int64_t>(rows, int64_t(4) * count),
                  {counters_, outgoing_, runs_, run_counts_, capacity, number, first, count, width,
                   by_edge, by_sent});
  }

  void pack(int width, const Array& features, const Array& packed) {
    queue_.launch("pack_rows", sent_count, {sent_, width, features, packed});
  }
  void add_packed(int width, const Array& packed, const Array& features) {
    queue_.launch("add_rows", boundary, {place_offsets_, places_, width, packed, features});
  }

  void assemble(bool per_row, Array& forces, Array& virials, Array& group_virials) {
    const int groups = queue_.groups_for(rows);
    forces.reserve(3 * sizeof(Real) * rows);
    virials.reserve(per_row ? 9 * sizeof(Real) * rows : 0);
    group_virials.reserve(9 * sizeof(Real) * groups);
    queue_.launch("assemble_forces", groups,
                  {counts, counters_, outgoing_, vectors, gradients, capacity, centres, rows,
                   per_row, forces, virials, group_virials});
  }

  int64_t host_bytes() const { return 4 * (atom_of_row.capacity() + element_of_row_.capacity()); }

 private:
  int64_t edge_room() const { return int64_t(centres) * capacity; }

  static bool all_within(const int32_t* values, int64_t count, int64_t low, int64_t end) {
    return std::all_of(values, values + count,
                       [&](int32_t value) { return value >= low && value < end; });
  }

  // The row of each place in a message, and the places of each row.
  void plan_messages(const ictp_device_neighbours& list) {
    std::vector<int32_t> offsets(boundary + 2), places(sent_count);
    for (int place = 0; place < sent_count; ++place) ++offsets[2 + list.sent[place]];
    std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
    for (int place = 0; place < sent_count; ++place)
      places[offsets[1 + list.sent[place]]++] = place;
    sent_.assign(list.sent, sent_count), place_offsets_.assign(offsets), places_.assign(places);
  }

  // In pieces that stay in the cache, since the list lies in pages all over the host's memory.
  void copy_entries(const ictp_device_neighbours& list) {
    constexpr int64_t kPiece = 1 << 18;
    std::vector<int64_t> offsets(centres + 1);
    for (int row = 0; row < centres; ++row)
      offsets[row + 1] = offsets[row] + list.counts[atom_of_row[row]];
    offsets_.assign(offsets);
    entries_.reserve(4 * offsets[centres]);
    const bool all_have_rows = all_within(list.row_of_atom, atoms_, 0, rows);
    std::vector<int32_t> piece;
    for (int row = 0; row < centres; ++row) {
      if (const int count = list.counts[atom_of_row[row]]) {
        const int32_t* entries = list.entries[atom_of_row[row]];
        piece.insert(piece.end(), entries, entries + count);
      }
      if (std::ssize(piece) < kPiece && row + 1 < centres) continue;
      int32_t highest = 0;
      for (int32_t entry : piece) highest = std::max(highest, entry & 0x1fffffff);
      const auto has_row = [&](int32_t entry) { return list.row_of_atom[entry & 0x1fffffff] >= 0; };
      require(highest < atoms_ && (all_have_rows || std::ranges::all_of(piece, has_row)),
              "a neighbour is out of range");
      entries_.write(4 * (offsets[row + 1] - piece.size()), piece.data(), 4 * piece.size());
      piece.clear();
    }
  }

  Queue& queue_;
  int64_t atoms_ = 0;
  int32_t skipped_ = 0, block_ = 1, middle_ = 0;
  std::vector<int32_t> element_of_row_;
  Array positions_{queue_}, row_of_atom_{queue_}, atom_of_row_{queue_}, offsets_{queue_},
      entries_{queue_};
  Array counters_{queue_}, outgoing_{queue_}, runs_{queue_}, run_counts_{queue_};
  Array sent_{queue_}, place_offsets_{queue_}, places_{queue_};

 public:
  Array elements{queue_}, counts{queue_}, senders{queue_}, vectors{queue_}, gradients{queue_};
};

}  // namespace ictp::gpu
