// The energy changes of trials, summed over the ranks. All fixes of a simulation share one.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "common/trials.h"
#include "pair/atom_view.h"
#include "pair/pair_ictp.h"
#include "swap/proposals.h"
#include "swap/row_post.h"

namespace ictp {

// All ranks must make the same calls. Energies are in LAMMPS's unit.
class Trials : private Ranks {
 public:
  Trials(LAMMPS_NS::LAMMPS* lammps, const LAMMPS_NS::PairICTP& pair);

  // Whether it was made for the pair style as that is now.
  bool serves(const LAMMPS_NS::PairICTP& pair) const;
  std::string describe() const;
  // The distance from which two trials do not feel each other.
  double reach() const;
  bool works_in_parallel() const;

  // Whether the atoms are as they were at the last `remember`.
  bool is_current() const;
  void remember() { fingerprint_ = fingerprint(); }
  void forget() { fingerprint_.reset(); }
  // Evaluates all atoms. `owners` has an entry for each, ghosts included.
  void start(const LAMMPS_NS::NeighList& list, const std::vector<Owner>& owners);
  // [own atoms] False for one that the neighbour list leaves out.
  const std::vector<char>& counted() const { return view_.counted(); }

  // The two parts of each trial's energy change, in the order of TrialEngine. `types` are by kind.
  std::vector<double> try_inner(const std::vector<Trial>& batch, const std::vector<int>& types);
  std::vector<double> try_outer(const std::vector<char>& passed);
  void settle(const std::vector<char>& accepted) { engine_->settle(accepted); }

  int64_t bytes() const { return engine_->bytes(); }

 private:
  uint64_t fingerprint() const;
  std::vector<double> total(const std::vector<double>& own) const;

  const LAMMPS_NS::PairICTP* pair_;
  std::shared_ptr<const ModelFile> model_;
  Precision precision_;
  int threads_;
  AtomView view_;
  std::optional<MpiRowPost> post_;
  std::unique_ptr<TrialEngine> engine_;
  std::optional<uint64_t> fingerprint_;
};

}  // namespace ictp
