// Drawing trials, in rounds within which no atom comes twice.
//
// A canonical round is a random set of pairs of unlike atoms. Whichever of them are swapped, the
// same pairs of sites stay pairs of unlike atoms, and the round stays as likely. So its trials may
// be taken in any order that depends on their sites alone, and each keeps detailed balance.
#pragma once

#include <array>
#include <vector>

#include "pointers.h"
#include "swap/options.h"
#include "swap/random.h"

namespace ictp {

// All ranks know all of this.
struct Site {
  int rank, atom;  // the owner, and the atom's index there
  int kind, new_kind;
  std::array<double, 3> place;  // in fractions of the cell
  double charge, mass;          // if atoms have their own
};

struct Trial {
  int size;  // 2 for a swap, 1 for a change of type
  std::array<Site, 2> sites;

  const Site* begin() const { return sites.data(); }
  const Site* end() const { return sites.data() + size; }
};

// All ranks must make the same calls.
class Proposals : protected LAMMPS_NS::Pointers {
 public:
  // `candidates` are the own atoms that may change, all of the options' types.
  Proposals(LAMMPS_NS::LAMMPS* lammps, const SwapOptions& options, std::vector<int> candidates);

  // From one to `most` trials, or none if the candidates allow none.
  std::vector<Trial> draw_round(int64_t most, Random& random);
  void note_accepted(const Trial& trial);

  // Of the candidates of each kind, on all ranks.
  const std::vector<int64_t>& counts() const { return counts_; }

 private:
  int pool_of(int kind) const { return options_.is_semi_grand ? 0 : kind; }
  std::array<int, 2> draw_kinds(Random& random) const;
  void describe_sites(std::vector<Trial>& round) const;

  const SwapOptions& options_;
  std::vector<int> kind_of_type_;
  std::vector<int64_t> counts_;
  std::vector<std::vector<int>> pools_;  // own candidates: of each kind, or all in one
  std::vector<int> place_in_pool_;       // of each own atom
};

}  // namespace ictp
