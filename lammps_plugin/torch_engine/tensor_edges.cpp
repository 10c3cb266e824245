#include "torch_engine/tensor_edges.h"

#include <ATen/ops/empty.h>
#include <ATen/ops/zeros.h>

#include <algorithm>
#include <vector>

#include "torch_engine/transfer.h"

namespace ictp {
namespace {

// (rows, columns, 3) float64: from the atoms `own` (rows, 1) to the atoms `senders`.
at::Tensor vectors_to(const at::Tensor& senders, const at::Tensor& positions,
                      const at::Tensor& own) {
  const int64_t rows = senders.size(0);
  return positions.index_select(0, senders.flatten())
      .view({rows, senders.size(1), 3})
      .sub_(positions.index_select(0, own.flatten()).unsqueeze(1));
}

}  // namespace

template <typename Work>
void TensorEdges::in_chunks(int64_t centres, Work work) const {
  constexpr int64_t kBytesPerNeighbour = 128;  // the most is for virials: 9 + 3 + 3 doubles
  const int64_t step = std::max<int64_t>(1, workspace_ / kBytesPerNeighbour / candidates_.size(1));
  for (int64_t first = 0; first < centres; first += step) {
    work(first, std::min(step, centres - first));
  }
}

void TensorEdges::upload_list(const Atoms& atoms, const RowOrder& order) {
  const Neighbours& list = atoms.neighbours;
  int64_t width = 1;
  for (int64_t centre = 0; centre < atoms.centres; ++centre) {
    width = std::max<int64_t>(width, list.counts[centre]);
  }
  candidates_.reset();
  std::vector<int32_t> rows(atoms.centres * width);
  for (int64_t centre = 0; centre < atoms.centres; ++centre) {
    int32_t* row = rows.data() + centre * width;
    const int32_t atom = order.atom_of_row[centre];
    std::fill_n(row, width, atom);
    for (int n = 0; n < list.counts[atom]; ++n) {
      const int entry = list.entries[atom][n];
      if (list.is_edge(entry)) row[n] = Neighbours::sender(entry);
    }
  }
  candidates_ = upload(rows.data(), {atoms.centres, width}, real_.device());
  own_ = upload(order.atom_of_row.data(), {atoms.centres, 1}, real_.device()).to(at::kLong);
}

PaddedEdges TensorEdges::select(const Atoms& atoms, const RowOrder& order) {
  if (atoms.neighbours.rebuilt) upload_list(atoms, order);
  const int64_t centres = atoms.centres;
  const at::Tensor positions = upload(atoms.positions, {atoms.count, 3}, real_.device());

  at::Tensor is_edge = at::empty(candidates_.sizes(), real_.dtype(at::kBool));
  at::Tensor edge_counts = at::empty({centres}, own_.options());
  in_chunks(centres, [&](int64_t first, int64_t count) {
    const at::Tensor candidates = candidates_.narrow(0, first, count);
    const at::Tensor selves = own_.narrow(0, first, count);
    const at::Tensor squares = vectors_to(candidates, positions, selves).square_();
    const at::Tensor inside = squares.select(2, 0)
                                  .add(squares.select(2, 1))
                                  .add_(squares.select(2, 2))
                                  .lt(cutoff_ * cutoff_)
                                  .logical_and_(candidates.ne(selves));
    is_edge.narrow(0, first, count).copy_(inside);
    edge_counts.narrow(0, first, count).copy_(inside.sum(1));
  });
  // The one number that the host must wait for.
  const int64_t capacity = std::max<int64_t>(1, centres ? edge_counts.max().item<int64_t>() : 0);

  PaddedEdges edges{at::empty({centres, capacity}, own_.options()),
                    at::empty({centres, capacity, 3}, real_),
                    at::zeros({centres, capacity, 3}, real_)};
  in_chunks(centres, [&](int64_t first, int64_t count) {
    // The n-th edge of a centre goes to column n, and all that is no edge to column 0.
    const at::Tensor inside = is_edge.narrow(0, first, count);
    const at::Tensor selves = own_.narrow(0, first, count);
    const at::Tensor senders = selves.repeat({1, capacity + 1})
                                   .scatter_(1, inside.cumsum(1).mul_(inside),
                                             candidates_.narrow(0, first, count).to(at::kLong))
                                   .narrow(1, 1, capacity);
    edges.senders.narrow(0, first, count).copy_(senders);
    edges.vectors.narrow(0, first, count)
        .copy_(vectors_to(senders, positions, selves))
        .masked_fill_(senders.eq(selves).unsqueeze(2), cutoff_);
  });
  return edges;
}

void TensorEdges::assemble(const Atoms& atoms, const PaddedEdges& edges,
                           const Results& results) const {
  const at::TensorOptions precise = real_.dtype(at::kDouble);
  at::Tensor forces = at::zeros({atoms.count, 3}, precise);
  at::Tensor virials = at::zeros({results.virials ? atoms.count : 0, 3, 3}, precise);
  in_chunks(atoms.centres, [&](int64_t first, int64_t count) {
    const at::Tensor senders = edges.senders.narrow(0, first, count).flatten();
    const at::Tensor gradients = edges.gradients.narrow(0, first, count).to(at::kDouble);
    const at::Tensor on_senders = gradients.neg().flatten(0, 1);
    forces.index_add_(0, own_.narrow(0, first, count).flatten(), gradients.sum(1));
    forces.index_add_(0, senders, on_senders);
    if (!results.virials) return;
    const at::Tensor vectors = edges.vectors.narrow(0, first, count).flatten(0, 1).to(at::kDouble);
    virials.index_add_(0, senders, vectors.unsqueeze(2).mul(on_senders.unsqueeze(1)));
  });
  download(forces, results.forces);
  download(virials, results.virials);
}

}  // namespace ictp
