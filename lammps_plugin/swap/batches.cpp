#include "swap/batches.h"

#include <algorithm>
#include <cmath>

#include "atom.h"
#include "comm.h"
#include "domain.h"

namespace ictp {
namespace {

constexpr int kBatchesInPortion = 24;
constexpr double kMostAtomVolume = 40;  // Å³; a box that has more holds vacuum
constexpr double kFilling = 1.2;  // sites in a batch, for each sphere of the distance that has room

}  // namespace

Batcher::Batcher(LAMMPS_NS::LAMMPS* lammps, double distance)
    : Pointers(lammps), distance_(distance) {
  const double* inverse = domain->h_inv;  // xx, yy, zz, yz, xz, xy
  widths_ = {1 / std::hypot(inverse[0], inverse[5], inverse[4]),
             1 / std::hypot(inverse[1], inverse[3]), 1 / inverse[2]};
  const double volume =
      std::min(domain->h[0] * domain->h[1] * domain->h[2], kMostAtomVolume * atom->natoms);
  sites_per_batch_ = kFilling * volume / (4.19 * std::pow(distance, 3));
  const double most_cells = 2 + 4 * std::cbrt(sites_per_batch_);
  for (int axis = 0; axis < 3; ++axis) {
    cells_[axis] = static_cast<int64_t>(std::clamp(widths_[axis] / distance, 1.0, most_cells));
    has_one_near_image_ &= !domain->periodicity[axis] || widths_[axis] >= 2 * distance;
  }
}

int64_t Batcher::portion(int sites_per_trial) const {
  return kBatchesInPortion * static_cast<int64_t>(1 + sites_per_batch_ / sites_per_trial);
}

// In a thin box it errs on the side of yes.
bool Batcher::are_close(const Place& first, const Place& second) const {
  Place step;
  for (int axis = 0; axis < 3; ++axis) {
    step[axis] = second[axis] - first[axis];
    if (domain->periodicity[axis]) step[axis] -= std::nearbyint(step[axis]);
    if (std::abs(step[axis]) * widths_[axis] >= distance_) return false;
  }
  const double* h = domain->h;
  const double x = h[0] * step[0] + h[5] * step[1] + h[4] * step[2];
  const double y = h[1] * step[1] + h[3] * step[2], z = h[2] * step[2];
  return !has_one_near_image_ || x * x + y * y + z * z < distance_ * distance_;
}

int64_t Batcher::cell_of(const Place& place) const {
  int64_t cell = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const double share = place[axis] - (domain->periodicity[axis] ? std::floor(place[axis]) : 0);
    const double along = std::clamp(share * cells_[axis], 0.0, cells_[axis] - 1.0);
    cell = cell * cells_[axis] + static_cast<int64_t>(along);
  }
  return cell;
}

template <typename Visit>
void Batcher::each_near_cell(int64_t cell, Visit visit) const {
  const auto [nx, ny, nz] = cells_;
  const int64_t x = cell / (ny * nz) + nx - 1, y = cell / nz % ny + ny - 1, z = cell % nz + nz - 1;
  for (int64_t i = x; i < x + std::min<int64_t>(nx, 3); ++i) {
    for (int64_t j = y; j < y + std::min<int64_t>(ny, 3); ++j) {
      for (int64_t k = z; k < z + std::min<int64_t>(nz, 3); ++k) {
        visit((i % nx * ny + j % ny) * nz + k % nz);
      }
    }
  }
}

std::vector<std::vector<Trial>> Batcher::sort(const Trial* trials, int64_t count) const {
  struct Taken {
    Place place;
    size_t batch;
  };
  struct Batch {
    std::vector<int> loads;  // the sites of each rank
    int64_t barred_to = -1;  // the last trial that lay too close to it
  };
  const double expected = count * trials->size / std::max<double>(sites_per_batch_, trials->size);
  const Batch empty{std::vector<int>(comm->nprocs)};
  std::vector<Batch> batches(static_cast<size_t>(1 + expected), empty);
  std::vector<std::vector<Trial>> sorted(batches.size());
  std::vector<std::vector<Taken>> cells(cells_[0] * cells_[1] * cells_[2]);
  for (int64_t index = 0; index < count; ++index) {
    const Trial& trial = trials[index];
    for (const Site& site : trial) {
      each_near_cell(cell_of(site.place), [&](int64_t cell) {
        for (const Taken& other : cells[cell]) {
          int64_t& barred_to = batches[other.batch].barred_to;
          if (barred_to != index && are_close(site.place, other.place)) barred_to = index;
        }
      });
    }
    const auto load = [&](const Batch& batch) {
      int sum = 0;
      for (const Site& site : trial) sum += batch.loads[site.rank];
      return std::pair(batch.barred_to == index, sum);
    };
    size_t best = 0;
    for (size_t n = 1; n < batches.size(); ++n)
      best = load(batches[n]) < load(batches[best]) ? n : best;
    if (batches[best].barred_to == index) {
      best = batches.size();
      batches.push_back(empty), sorted.emplace_back();
    }
    sorted[best].push_back(trial);
    for (const Site& site : trial) {
      ++batches[best].loads[site.rank];
      cells[cell_of(site.place)].push_back({site.place, best});
    }
  }
  sorted.erase(std::remove_if(sorted.begin(), sorted.end(), [](auto& one) { return one.empty(); }),
               sorted.end());
  return sorted;
}

}  // namespace ictp
