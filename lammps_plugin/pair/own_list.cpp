#include "pair/own_list.h"

#include <algorithm>

#include "atom.h"
#include "common/text.h"
#include "force.h"
#include "ictp_bins.h"
#include "modify.h"
#include "neighbor.h"
#include "update.h"

namespace ictp {

bool OwnList::has_exclusions() const {
  return neighbor->nex_type || neighbor->nex_group || neighbor->nex_mol || neighbor->includegroup;
}

bool OwnList::decide(const LAMMPS_NS::Pair& pair, const Engine& engine, double cutoff) {
  bool skips_bonds = false;
  for (int bonds = 1; bonds <= 3 && atom->molecular && atom->nbondtypes > 0; ++bonds)
    skips_bonds |= force->special_lj[bonds] == 0 && force->special_coul[bonds] == 0;
  // These add exclusions after the style has been set up.
  bool will_exclude = false;
  for (const char* style : {"^gcmc", "^gemc", "^widom", "^charge/regulation"})
    will_exclude |= !modify->get_fix_by_style(style).empty();
  // rRESPA moves the atoms between a rebuild and the next evaluation.
  const bool is_respa = LAMMPS_NS::utils::strmatch(update->integrate_style, "^respa");
  cutoff_ = cutoff;
  is_used_ = engine.finds_neighbours() && force->pair == &pair && !lmp->kokkos && !is_respa &&
             !has_exclusions() && !will_exclude && !skips_bonds;
  return is_used_;
}

void OwnList::prepare(Atoms& atoms, Engine& engine, bool is_other_engine, LammpsHalo& halo) {
  Neighbours& list = atoms.neighbours;
  // A new pair_coeff also counts as a rebuild, though LAMMPS has made none.
  const bool is_new = list.rebuilt && (neighbor->ago == 0 || search_.count != atoms.count);
  if (is_used_ && is_new) {
    if (has_exclusions()) {
      fail("a fix has excluded pairs from the neighbor list after the run was set up. Add any ",
           "`neigh_modify exclude` before the run, which makes the style use LAMMPS's list");
    }
    positions_.assign(atoms.positions, atoms.positions + 3 * atoms.count);
    search_ = {atoms.centres, atoms.count, positions_.data(), cutoff_ + neighbor->skin};
    is_on_host_ = false;
  }
  const bool rebuilt = list.rebuilt || is_other_engine,
             searches = is_used_ && engine.finds_neighbours();
  if (is_used_ && !searches) list = on_host();
  list.rebuilt = rebuilt, list.source = searches ? this : nullptr;
  if (!rebuilt) return;
  if (!searches) return halo.make_plan(atoms);
  halo.make_plan(atoms, [&](const std::vector<char>& is_remote) {
    return engine.find_neighbours(search_, is_remote);
  });
}

Neighbours OwnList::on_host() {
  if (!is_on_host_) {
    const Bins bins(search_.positions, search_.count, search_.reach);
    counts_.assign(search_.centres, 0), entries_.clear(), rows_.clear();
    for (int64_t centre = 0; centre < search_.centres; ++centre) {
      const double* here = search_.positions + 3 * centre;
      bins.each_near(centre, [&](int64_t other) {
        const double* there = search_.positions + 3 * other;
        const double x = there[0] - here[0], y = there[1] - here[1], z = there[2] - here[2];
        if (x * x + y * y + z * z <= search_.reach * search_.reach && other != centre)
          entries_.push_back(static_cast<int>(other)), ++counts_[centre];
      });
    }
    const int* next = entries_.data();
    for (const int count : counts_) rows_.push_back(next), next += count;
    is_on_host_ = true;
  }
  return {counts_.data(), rows_.data(), 0, false};
}

}  // namespace ictp
