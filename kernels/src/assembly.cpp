// From positions to edges, and from edge gradients to forces, for a caller without ghosts.
#include <algorithm>

#include "ictp_forces.h"
#include "ictp_kernels.h"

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

template <class Real>
void assemble(const ictp_graph& graph, const Real* gradients, double* forces, double* virial,
              double* atom_virials) {
  std::fill_n(forces, 3 * graph.atoms, 0.0);
  if (atom_virials) std::fill_n(atom_virials, 6 * graph.atoms, 0.0);
  double total[3][3] = {};
  for (int64_t centre = 0; centre < graph.centres; ++centre) {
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
  std::fill_n(virial, 6, 0.0);
  add_symmetric(total, virial);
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

void ictp_assemble(const ictp_graph* graph, int32_t type, const void* edge_gradients,
                   double* forces, double* virial, double* atom_virials) {
  if (type == ICTP_FLOAT32) {
    assemble(*graph, static_cast<const float*>(edge_gradients), forces, virial, atom_virials);
  } else {
    assemble(*graph, static_cast<const double*>(edge_gradients), forces, virial, atom_virials);
  }
}
