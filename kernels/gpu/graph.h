// The rows and edges on the device. gpu/source/neighbours.cl describes the arrays.
#pragma once

#include <ranges>

#include "neighbour_list.h"

namespace ictp::gpu {

// Centres that go through a layer together.
struct Block {
  int number, first, end, edges;
};

template <class Real>
class Graph {
 public:
  explicit Graph(Queue& queue) : queue_(queue) {}

  int centres = 0, rows = 0, boundary = 0;
  int64_t atoms = 0;
  std::vector<int32_t> atom_of_row;
  std::vector<Block> blocks;

  void search(const ictp_device_search& search) { list_.search(search); }

  void take_list(const ictp_device_neighbours& list) {
    const int64_t counts[] = {0, list.boundary, list.centres, list.rows, list.atoms, 1 << 29};
    require(std::ranges::is_sorted(counts), "the neighbour list's counts do not fit together");
    centres = list.centres, boundary = list.boundary, rows = list.rows, atoms = list.atoms;
    require(all_within(list.atom_of_row, centres, 0, centres) &&
                all_within(list.atom_of_row, rows, 0, list.atoms) &&
                all_within(list.row_of_atom, list.atoms, -1, rows) &&
                all_within(list.sent, list.sent_count, 0, boundary),
            "an atom or a row is out of range");
    list_.take(list);
    atom_of_row.assign(list.atom_of_row, list.atom_of_row + rows);
    atom_of_row_.assign(atom_of_row);
    row_of_atom_.assign(list.row_of_atom, list.atoms);
    counts_.reserve(int64_t{4} * (centres + rows));
    counts_.clear(centres + rows, 4);
  }

  // Finds the edges. The host waits for their number, and then makes room for them.
  void select(const Array& tables, const double* positions, const int32_t* element_of_atom,
              int element_count) {
    list_.move(positions);
    const auto launch = [&](bool fills) {
      // Until the last layer begins the gradients, their place serves for sorting.
      queue_.launch_threads(
          "select_edges", int64_t{kSquad} * centres,
          {tables, list_.positions, atom_of_row_, row_of_atom_, list_.starts, list_.entries,
           list_.skipped, centres, fills, counts_, offsets, senders, vectors, gradients});
    };
    offsets.resize(centres + rows + 1);
    launch(false);
    accumulate_counts();
    offsets.device.read(offsets.host(), int64_t{4} * (centres + 1));
    take_elements(element_of_atom, element_count);
    queue_.wait(Stream::kWork);

    for (Array* array : {&senders, &outgoing_, &runs_}) array->reserve(4 * edges());
    for (Array* array : {&vectors, &gradients}) array->reserve(3 * sizeof(Real) * edges());
    launch(true);
  }

  int64_t edges() const { return offsets.host()[centres]; }

  // Splits the centres between each two `limits` into even blocks that fit the workspace, and lists
  // the edges that each row sends.
  void divide(std::initializer_list<int> limits, int64_t workspace, int64_t centre_bytes,
              int64_t edge_bytes) {
    const int32_t* first_edge = offsets.host();
    const auto bytes_below = [&](int centre) {
      return centre * centre_bytes + first_edge[centre] * edge_bytes;
    };
    blocks.clear();
    int first = 0;
    for (const int limit : limits) {
      while (first < limit) {
        const int64_t left = bytes_below(limit) - bytes_below(first);
        const int64_t goal = bytes_below(first) + left / ((left + workspace - 1) / workspace);
        const int end = *std::ranges::lower_bound(std::views::iota(first + 1, limit + 1), goal, {},
                                                  bytes_below);
        blocks.push_back({int(blocks.size()), first, end, first_edge[end] - first_edge[first]});
        first = end;
      }
    }
    int32_t* entry = block_table_.resize(2 * blocks.size() + 1);
    for (const Block& block : blocks) *entry++ = first_edge[block.first], *entry++ = 0;
    *entry = first_edge[centres];
    block_table_.upload();
    queue_.launch_teams(
        "sort_edges", rows,
        {offsets, centres, rows, gradients, int(blocks.size()), block_table_, outgoing_, runs_});
  }

  // Adds to `by_sent` what the edges of the block have left in `by_edge`.
  void gather(const Block& block, int width, const Array& by_edge, const Array& by_sent) {
    queue_.launch_teams("gather_features", likely_runs(block),
                        {offsets, centres, senders, outgoing_, runs_, block_table_, block.number,
                         width, by_edge, by_sent});
  }

  // The same, each times minus a component of its edge's vector.
  void gather_moments(const Block& block, int width, int axis, const Array& by_edge,
                      const Array& by_sent) {
    queue_.launch_teams("gather_moments", likely_runs(block),
                        {offsets, centres, senders, outgoing_, runs_, block_table_, block.number,
                         width, by_edge, by_sent, vectors, axis});
  }

  void assemble(const Array& by_vector, bool per_row, Mirror<Real>& forces, Mirror<Real>& virials,
                Mirror<Real>& group_virials) {
    forces.resize(int64_t{3} * rows);
    if (per_row || virials.host()) virials.resize(int64_t{9} * rows);  // mostly wanted again soon
    group_virials.resize(9 * Queue::groups_for(int64_t{kSquad} * rows));
    queue_.launch_threads("assemble_forces", int64_t{kSquad} * rows,
                          {offsets, centres, rows, outgoing_, vectors, by_vector, per_row, forces,
                           virials, group_virials});
  }

  int64_t host_bytes() const { return 4 * atom_of_row.capacity() + list_.host_bytes(); }

 private:
  int64_t likely_runs(const Block& block) const {
    return std::min<int64_t>(rows, int64_t{4} * (block.end - block.first));
  }

  static bool all_within(const int32_t* values, int64_t count, int64_t low, int64_t end) {
    return std::all_of(values, values + count,
                       [&](int32_t value) { return value >= low && value < end; });
  }

  // With as many tiles as a tile has numbers, no thread has much to add.
  void accumulate_counts() {
    const int count = centres + rows, run = 2 + int(std::sqrt(count)) / kThreads;
    const int threads = count / run + 1;
    tiles_.reserve(4 * Queue::groups_for(threads));
    for (const bool is_second : {false, true})
      queue_.launch_threads("accumulate", threads,
                            {counts_, count, run, is_second, tiles_, offsets});
  }

  void take_elements(const int32_t* element_of_atom, int element_count) {
    int32_t* element_of_row = elements.resize(rows);
    bool known = true;
    for (int row = 0; row < rows; ++row) {
      element_of_row[row] = element_of_atom[atom_of_row[row]];
      known &= uint32_t(element_of_row[row]) < uint32_t(element_count);
    }
    require(known, "an element index is out of range");
    elements.upload();
  }

  Queue& queue_;
  NeighbourList<Real> list_{queue_};
  Array row_of_atom_{queue_}, atom_of_row_{queue_}, counts_{queue_}, tiles_{queue_};
  Array outgoing_{queue_}, runs_{queue_};
  Mirror<int32_t> block_table_{queue_};

 public:
  Mirror<int32_t> elements{queue_}, offsets{queue_};
  Array senders{queue_}, vectors{queue_}, gradients{queue_};
};

}  // namespace ictp::gpu
