#include "swap/trials.h"

#include <cmath>
#include <cstring>

#include "atom.h"
#include "comm.h"
#include "common/text.h"
#include "neighbor.h"
#include "pair/engine_library.h"
#include "update.h"

namespace ictp {
namespace {

Precision precision_of(const LAMMPS_NS::PairICTP& pair) {
  return pair.chosen_settings().precision.value_or(pair.model()->info().precision);
}

}  // namespace

Trials::Trials(LAMMPS_NS::LAMMPS* lammps, const LAMMPS_NS::PairICTP& pair)
    : Ranks(lammps),
      pair_(&pair),
      model_(pair.model()),
      precision_(precision_of(pair)),
      threads_(pair.chosen_settings().threads),
      view_(lammps) {
  int level = 0;
  attempt([&] { level = open_engine_library().simd_level(); });
  level = lowest(level);  // the layout of the features that ranks exchange depends on it
  const std::string reason =
      failure_of([&] { engine_ = model_->trial_engine(precision_, level, threads_); });
  if (!reason.empty()) {
    stop_for(text("Fix atom/swap/ictp needs the native engine, which cannot run this model: ",
                  reason, ". Use fix atom/swap"));
  }
}

bool Trials::serves(const LAMMPS_NS::PairICTP& pair) const {
  return &pair == pair_ && pair.model() == model_ && precision_of(pair) == precision_ &&
         pair.chosen_settings().threads == threads_;
}

std::string Trials::describe() const {
  return text("engine ", engine_->name(), " on the cpu, precision ", name_of(precision_), ", ",
              threads_, threads_ == 1 ? " thread" : " threads", " per rank");
}

double Trials::reach() const { return 2 * model_->info().layer_count * model_->info().cutoff; }

bool Trials::works_in_parallel() const { return comm->nprocs > 1 || threads_ > 1; }

uint64_t Trials::fingerprint() const {
  uint64_t sum = neighbor->ncalls;
  for (int index = 0; index < atom->nlocal + atom->nghost; ++index) {
    uint64_t bits[3];
    std::memcpy(bits, atom->x[index], sizeof bits);
    const uint64_t place =
        Random::mix(Random::mix(Random::mix(bits[0] + index) + bits[1]) + bits[2]);
    sum += Random::mix(place + atom->type[index]);
  }
  return sum;
}

bool Trials::is_current() const { return lowest(fingerprint_ == fingerprint()); }

void Trials::start(const LAMMPS_NS::NeighList& list, const std::vector<Owner>& owners) {
  view_.forget();
  const Atoms atoms = view_.view(&list, pair_->element_of_type().data());
  engine_->start(atoms, post_.emplace(plan_halo(atoms, owners, world), world));
}

std::vector<double> Trials::try_inner(const std::vector<Trial>& batch,
                                      const std::vector<int>& types) {
  std::vector<Change> changes;
  for (size_t index = 0; index < batch.size(); ++index) {
    for (const Site& site : batch[index]) {
      if (site.rank != comm->me) continue;
      const int element = pair_->element_of_type()[types[site.new_kind]];
      changes.push_back({site.atom, element, static_cast<int32_t>(index)});
    }
  }
  std::vector<double> own(batch.size());
  engine_->try_inner(changes, own.data());
  return total(own);
}

std::vector<double> Trials::try_outer(const std::vector<char>& passed) {
  std::vector<double> own(passed.size());
  if (std::find(passed.begin(), passed.end(), true) == passed.end()) return own;
  engine_->try_outer(passed, own.data());
  return total(own);
}

std::vector<double> Trials::total(const std::vector<double>& own) const {
  std::vector<double> all(own.size());
  MPI_Allreduce(const_cast<double*>(own.data()), all.data(), own.size(), MPI_DOUBLE, MPI_SUM,
                world);
  const double factor = pair_->energy_factor();
  for (double& change : all) {
    if (!std::isfinite(change *= factor)) {
      stop_for(text("Fix atom/swap/ictp at step ", update->ntimestep, ": the energy of a trial is ",
                    "not finite. Two atoms may lie in one place"));
    }
  }
  return all;
}

}  // namespace ictp
