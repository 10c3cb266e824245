#include "self_check.h"

#include <cmath>
#include <cstring>
#include <random>
#include <sstream>
#include <utility>

#include "model.h"

namespace ictp::gpu {
namespace {

// More centres than a group has teams, and no multiple of those. The boundary and the halves of
// the interior are three blocks.
constexpr int kCentres = 19, kBoundary = 9;
// More rows than a group has threads, and than a tile of the running sum has numbers.
constexpr int kRemote = 93, kRows = kCentres + kRemote;
// Images of one atom, which then sends more edges than a team has members.
constexpr int kImages = 20, kAtoms = kRows + kImages;

struct Outcome {
  std::vector<double> energies = std::vector<double>(kCentres), grades = energies;
  std::vector<double> forces = std::vector<double>(3 * kAtoms), virial = std::vector<double>(6);
  std::vector<double> virials = std::vector<double>(6 * kCentres);
  std::vector<double> moments = std::vector<double>(9 * kAtoms);
};

// A rattled grid, dense enough for every term to count, and too open for the bound to hide any.
// Under its first layer lie ghosts, near the edge of the cutoff. They give an atom there more edges
// than a team measures at once. Each has the features of an atom in that layer, through the halo or
// as its image.
struct Cluster {
  Cluster(double cutoff, int element_count) : cutoff(cutoff) {
    std::minstd_rand random;
    const auto fraction = [&] { return 1e-3 * (random() % 1000); };
    for (int atom = 0; atom < kAtoms; ++atom) {
      if (atom < kCentres) {
        for (int place : {atom % 3, atom / 3 % 3, atom / 9})
          positions.push_back(cutoff * (0.52 * place + 0.1 * fraction()));
      } else {
        const double spread = atom % 2 ? 0.4 : 0.9;
        for (double place :
             {spread * fraction() - 0.3, spread * fraction() - 0.3, -0.7 - 0.2 * fraction()})
          positions.push_back(cutoff * place);
      }
      owners.push_back(atom < kCentres ? atom : atom < kRows ? atom % kBoundary : 1);
      elements.push_back(owners.back() % element_count);
    }
  }

  double cutoff;
  std::vector<double> positions;
  std::vector<int32_t> owners, elements;
};

template <class Real>
Outcome on_cpu(ictp_model& model, const Cluster& cluster, bool graded) {
  constexpr int type = sizeof(Real) == 4 ? ICTP_FLOAT32 : ICTP_FLOAT64;
  std::vector<int64_t> offsets{0};
  std::vector<int32_t> senders;
  std::vector<Real> vectors;
  for (int centre = 0; centre < kCentres; ++centre) {
    for (int other = 0; other < kAtoms; ++other) {
      const double *from = &cluster.positions[3 * centre], *to = &cluster.positions[3 * other];
      const double x = to[0] - from[0], y = to[1] - from[1], z = to[2] - from[2];
      if (other == centre || std::hypot(x, y, z) >= cluster.cutoff) continue;
      senders.push_back(cluster.owners[other]);
      vectors.insert(vectors.end(), {Real(x), Real(y), Real(z)});
    }
    offsets.push_back(senders.size());
  }
  const ictp_graph graph{kCentres,       kCentres,       cluster.elements.data(),
                         offsets.data(), senders.data(), vectors.data()};
  std::vector<Real> gradients(vectors.size()), moments(3 * vectors.size());
  Outcome found;
  ictp_request request{};
  request.graph = &graph;
  const ictp_result result{found.energies.data(), gradients.data(),
                           graded ? found.grades.data() : nullptr, nullptr, moments.data()};
  const int status = ictp_compute(&model, &request, &result);
  require(status == 0, ictp_last_error());
  const ictp_structures whole{&graph, 1, &graph.centres, 1, type};
  for (int axis = 0; axis < 3; ++axis) {
    ictp_assemble(&whole, &moments[axis * vectors.size()], &found.moments[axis * 3 * kAtoms],
                  found.virial.data(), nullptr);
  }
  ictp_assemble(&whole, gradients.data(), found.forces.data(), found.virial.data(),
                found.virials.data());
  return found;
}

void add_symmetric(const double* tensor, double* voigt) {
  constexpr int kRow[] = {0, 1, 2, 1, 0, 0}, kColumn[] = {0, 1, 2, 2, 2, 1};
  for (int k = 0; k < 6; ++k)
    voigt[k] += (tensor[3 * kRow[k] + kColumn[k]] + tensor[3 * kColumn[k] + kRow[k]]) / 2;
}

// This rank is its own peer, and sends an owner's row for each remote one.
int exchange_with_itself(void*, int reverse, void* sent, void* remote, int64_t row_bytes) {
  std::memcpy(reverse ? sent : remote, reverse ? remote : sent, kRemote * row_bytes);
  return 0;
}

Outcome on_device(ictp_device_model& model, const Cluster& cluster, bool graded) {
  std::vector<int32_t> rows(cluster.owners);
  std::iota(rows.begin(), rows.begin() + kRows, 0);
  std::vector<char> is_remote(kAtoms);
  std::fill_n(is_remote.begin() + kCentres, kRemote, true);
  const ictp_device_search search{
      kCentres, kAtoms, cluster.positions.data(), 1.1 * cluster.cutoff, is_remote.data(), nullptr};
  const ictp_device_neighbours list{kCentres,
                                    kBoundary,
                                    kRows,
                                    kAtoms,
                                    rows.data(),
                                    rows.data(),
                                    nullptr,
                                    nullptr,
                                    0,
                                    kRemote,
                                    &cluster.owners[kCentres]};
  const ictp_device_halo halo{nullptr, exchange_with_itself, [](void*) { return 0; }};
  Outcome found;
  std::vector<double> virial(9), virials(9 * kAtoms);
  model.search(search);
  const ictp_device_results results{found.energies.data(),
                                    found.forces.data(),
                                    virial.data(),
                                    virials.data(),
                                    graded ? found.grades.data() : nullptr,
                                    found.moments.data()};
  model.start(&list, cluster.positions.data(), cluster.elements.data(), &halo, results);
  model.finish(cluster.elements.data(), results);
  model.release();
  add_symmetric(virial.data(), found.virial.data());
  for (int row = 0; row < kRows; ++row) {
    const int owner = cluster.owners[row];
    add_symmetric(&virials[9 * row], &found.virials[6 * owner]);
    double* const moments = found.moments.data();
    for (double* sums :
         {found.forces.data(), moments, moments + 3 * kAtoms, moments + 6 * kAtoms}) {
      for (int axis = 0; row != owner && axis < 3; ++axis)
        sums[3 * owner + axis] += std::exchange(sums[3 * row + axis], 0);
    }
  }
  return found;
}

// The tolerance is relative to the largest value, or to 1 if that is less.
void compare(const char* name, const std::vector<double>& found,
             const std::vector<double>& expected, double tolerance) {
  double scale = 1;
  for (double value : expected) {
    if (!std::isfinite(value)) return;  // the model's fault, which a step reports
    scale = std::max(scale, std::abs(value));
  }
  for (size_t i = 0; i < found.size(); ++i) {
    if (std::abs(found[i] - expected[i]) <= tolerance * scale) continue;
    std::ostringstream message;
    message << "the device failed its self-check: it gives " << name << " of " << found[i]
            << " where the CPU gives " << expected[i] << ". Please report this";
    throw std::runtime_error(message.str());
  }
}

}  // namespace

void compare_with_cpu(ictp_device_model& device, ictp_model& cpu, const TableSet& tables) {
  const std::vector<double> zeros = tables.get<double>("element_energies", {kAny}).copy();
  const Cluster cluster(*tables.get<double>("cutoff", {1}).data, zeros.size());
  const bool single = tables.find("core")->type == ICTP_FLOAT32, graded = tables.find("grade.map");
  Outcome expected = (single ? on_cpu<float> : on_cpu<double>)(cpu, cluster, graded);
  Outcome found = on_device(device, cluster, graded);
  for (int atom = 0; atom < kCentres; ++atom) {
    for (Outcome* outcome : {&found, &expected})
      outcome->energies[atom] -= zeros[cluster.elements[atom]];
  }
  const double tolerance = single ? 5e-4 : 1e-9;
  compare("an energy", found.energies, expected.energies, tolerance);
  compare("a force", found.forces, expected.forces, tolerance);
  compare("a virial", found.virial, expected.virial, 10 * tolerance);
  compare("an atom's virial", found.virials, expected.virials, 10 * tolerance);
  compare("a moment", found.moments, expected.moments, 10 * tolerance);
  compare("a grade", found.grades, expected.grades,
          100 * tolerance);  // whitening magnifies rounding
}

}  // namespace ictp::gpu
