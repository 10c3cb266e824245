// From positions to edges, and from edge gradients to forces, for a caller without ghosts.
#include <algorithm>

#include "ictp_forces.h"
#include "ictp_parallel.h"

namespace {

template <class Real>
void select_edges(const ictp_pairs& pairs, const double* positions, const double* cell,
                  double cutoff, int64_t* offsets, int32_t* senders, Real* vectors) {
  int64_t edges = offsets[0] = 0;
  for (int64_t centre = 0; centre < pairs.atoms; ++centre) {
    const double* origin = positions + 3 * centre;
    for (int64_t pair = pairs.offsets[centre], end = pairs.offsets[centre + 1]; pair < end;
         ++pair) {
      const int32_t* shift = pairs.shifts + 3 * pair;
      const double* target = positions + int64_t(3) * pairs.senders[pair];
      double d[3] = {target[0] - origin[0], target[1] - origin[1], target[2] - origin[2]};
      if (shift[0] | shift[1] | shift[2]) {
        for (int a = 0; a < 3; ++a) {
          d[a] += shift[0] * cell[a] + shift[1] * cell[3 + a] + shift[2] * cell[6 + a];
        }
      }
      // Every pair is written and some are kept, because a branch here is unpredictable.
      senders[edges] = pairs.senders[pair];
      for (int a = 0; a < 3; ++a) vectors[3 * edges + a] = d[a];
      edges += d[0] * d[0] + d[1] * d[1] + d[2] * d[2] < cutoff * cutoff;
    }
    offsets[centre + 1] = edges;
  }
}

void add_symmetric(const double (&w)[3][3], double* voigt) {
  for (int a = 0; a < 3; ++a) {
    const int b = (a + 1) % 3, c = (a + 2) % 3;
    voigt[a] += w[a][a], voigt[3 + a] += (w[b][c] + w[c][b]) / 2;
  }
}

// Calls visit(structure, its first centre, its end). The threads get about equally many edges.
template <class Visit>
void each_structure(const ictp_structures& all, Visit visit) {
  const int64_t* offsets = all.graph->offsets;
  const int64_t parts = std::clamp<int64_t>(all.count, 1, all.threads);
  ictp::in_parallel(parts, [&](int64_t part) {
    for (int64_t index = 0, first = 0; index < all.count; first += all.centres[index++]) {
      const int64_t end = first + all.centres[index], middle = (offsets[first] + offsets[end]) / 2;
      if (middle * parts / (offsets[all.graph->centres] + 1) == part) visit(index, first, end);
    }
  });
}

template <class Real>
void assemble(const ictp_structures& all, const Real* gradients, double* forces, double* virials,
              double* atom_virials) {
  const ictp_graph& graph = *all.graph;
  std::fill_n(forces, 3 * graph.atoms, 0.0);
  std::fill_n(virials, 6 * all.count, 0.0);
  if (atom_virials) std::fill_n(atom_virials, 6 * graph.atoms, 0.0);
  each_structure(all, [&](int64_t structure, int64_t begin, int64_t end) {
    double total[3][3] = {};
    for (int64_t centre = begin; centre < end; ++centre) {
      const int64_t first = graph.offsets[centre];
      const ictp::EdgesOfCentre<Real> edges{
          centre, graph.offsets[centre + 1] - first, graph.senders + first,
          static_cast<const Real*>(graph.vectors) + 3 * first, gradients + 3 * first};
      edges.add_forces(forces);
      edges.each_virial([&](int64_t, const double (&w)[3][3]) {
        for (int a = 0; a < 3; ++a) {
          for (int b = 0; b < 3; ++b) total[a][b] += w[a][b];
        }
      });
      if (!atom_virials) continue;
      edges.each_virial([&](int64_t sender, const double (&w)[3][3]) {
        add_symmetric(w, atom_virials + 6 * sender);
      });
    }
    add_symmetric(total, virials + 6 * structure);
  });
}

template <class Real>
void assemble_backward(const ictp_structures& all, const double* by_forces,
                       const double* by_virials, Real* by_gradients) {
  const ictp_graph& graph = *all.graph;
  each_structure(all, [&](int64_t structure, int64_t begin, int64_t end) {
    const double* by_virial = by_virials + 9 * structure;
    Real strain[3][3];
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; b < 3; ++b) strain[a][b] = (by_virial[3 * a + b] + by_virial[3 * b + a]) / 2;
    }
    for (int64_t centre = begin; centre < end; ++centre) {
      for (int64_t edge = graph.offsets[centre]; edge < graph.offsets[centre + 1]; ++edge) {
        const Real* d = static_cast<const Real*>(graph.vectors) + 3 * edge;
        const double* by_sender = by_forces + int64_t{3} * graph.senders[edge];
        for (int a = 0; a < 3; ++a) {
          const Real moved = strain[a][0] * d[0] + strain[a][1] * d[1] + strain[a][2] * d[2];
          by_gradients[3 * edge + a] = Real(by_forces[3 * centre + a] - by_sender[a]) - moved;
        }
      }
    }
  });
}

}  // namespace

void ictp_select_edges(const ictp_pairs* pairs, const double* positions, const double* cell,
                       double cutoff, int32_t type, int64_t* offsets, int32_t* senders,
                       void* vectors) {
  if (type == ICTP_FLOAT32) {
    select_edges(*pairs, positions, cell, cutoff, offsets, senders, static_cast<float*>(vectors));
  } else {
    select_edges(*pairs, positions, cell, cutoff, offsets, senders, static_cast<double*>(vectors));
  }
}

void ictp_assemble(const ictp_structures* all, const void* edge_gradients, double* forces,
                   double* virials, double* atom_virials) {
  if (all->type == ICTP_FLOAT32) {
    assemble(*all, static_cast<const float*>(edge_gradients), forces, virials, atom_virials);
  } else {
    assemble(*all, static_cast<const double*>(edge_gradients), forces, virials, atom_virials);
  }
}

void ictp_assemble_backward(const ictp_structures* all, const double* by_forces,
                            const double* by_virials, void* by_edge_gradients) {
  if (all->type == ICTP_FLOAT32) {
    assemble_backward(*all, by_forces, by_virials, static_cast<float*>(by_edge_gradients));
  } else {
    assemble_backward(*all, by_forces, by_virials, static_cast<double*>(by_edge_gradients));
  }
}
