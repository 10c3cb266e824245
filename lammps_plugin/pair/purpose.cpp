#include "pair/purpose.h"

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

// The stages of a step at which a fix acts. LAMMPS's branch develop has only get_fix_mask, and
// 2 Aug 2023 has only fmask. The last argument prefers the first.
template <typename Modify>
auto stages_of(Modify* modify, int index, int) -> decltype(modify->get_fix_mask(nullptr)) {
  return modify->get_fix_mask(modify->get_fix_by_index(index));
}
template <typename Modify>
int stages_of(Modify* modify, int index, long) {
  return modify->fmask[index];
}

// Whether `test(fix, its stages)` holds for any fix.
template <typename Test>
bool any_fix(LAMMPS_NS::Modify* modify, Test test) {
  for (int index = 0; const LAMMPS_NS::Fix* fix = modify->get_fix_by_index(index); ++index) {
    if (test(*fix, stages_of(modify, index, 0))) return true;
  }
  return false;
}

}  // namespace

bool Purpose::is_minimizing() const { return update->whichflag == kMinimization; }

// Some fixes move the atoms without the flag of an integrator, such as ipi and tfmc.
bool Purpose::integrates() const {
  if (update->laststep == update->firststep) return false;
  return any_fix(modify, [](const LAMMPS_NS::Fix& fix, int stages) {
    return fix.time_integrate || stages & LAMMPS_NS::FixConst::INITIAL_INTEGRATE;
  });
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
  return any_fix(modify, [&](const LAMMPS_NS::Fix& fix, int stages) {
    return fix.force_reneighbor && fix.next_reneighbor == update->ntimestep &&
           stages & LAMMPS_NS::FixConst::PRE_EXCHANGE;
  });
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
