#include "pair/purpose.h"

#include <algorithm>
#include <string_view>

#include "common/text.h"
#include "compute.h"
#include "fix.h"
#include "modify.h"
#include "update.h"

namespace ictp {
namespace {

enum { kNoRun, kRun, kMinimization };  // Update::whichflag

bool is_style(std::string_view style, std::string_view family) {
  return style.substr(0, family.size()) == family;  // accelerated styles add a suffix
}

}  // namespace

bool Purpose::is_minimizing() const { return update->whichflag == kMinimization; }

// Some fixes move the atoms without the flag of an integrator, such as ipi and tfmc.
bool Purpose::integrates() const {
  if (update->laststep == update->firststep) return false;
  const auto& fixes = modify->get_fix_list();
  return modify->n_initial_integrate > 0 ||
         std::any_of(fixes.begin(), fixes.end(), [](auto* fix) { return fix->time_integrate; });
}

// A compute notes the step before it begins to work.
std::string Purpose::differencing_style(bool only_if_due) const {
  for (const LAMMPS_NS::Fix* fix : modify->get_fix_list()) {
    if (is_style(fix->style, "numdiff") && (!only_if_due || update->ntimestep % fix->nevery == 0)) {
      return text("fix ", fix->style);
    }
  }
  for (const LAMMPS_NS::Compute* compute : modify->get_compute_list()) {
    if ((is_style(compute->style, "born/matrix") || is_style(compute->style, "fep/ta")) &&
        (!only_if_due || compute->invoked_vector == update->ntimestep)) {
      return text("compute ", compute->style);
    }
  }
  return "";
}

std::string Purpose::small_differences() const {
  if (is_minimizing()) return "minimization";
  if (update->whichflag == kNoRun) return "finite differences";  // such as dynamical_matrix
  return integrates() ? differencing_style(true) : "runs that integrate nothing";
}

// Such a fix tries its moves before the step's own evaluation, and then books its next step.
bool Purpose::is_monte_carlo_due() const {
  for (int index = 0; index < modify->nfix; ++index) {  // 2 Aug 2023 has no get_fix_mask
    const LAMMPS_NS::Fix* fix = modify->get_fix_by_index(index);
    if (fix->force_reneighbor && fix->next_reneighbor == update->ntimestep &&
        modify->fmask[index] & LAMMPS_NS::FixConst::PRE_EXCHANGE) {
      return true;
    }
  }
  return false;
}

bool Purpose::is_trial(int energy_flags, int virial_flags) {
  if (is_minimizing()) return true;
  if (!update->setupflag) {
    if (update->ntimestep == evaluated_step_) return true;
    if (energy_flags && !virial_flags && is_monte_carlo_due()) return true;
  }
  evaluated_step_ = update->ntimestep;
  return false;
}

}  // namespace ictp
