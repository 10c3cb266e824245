#include "pair/engines.h"

#include <utility>

#include "common/text.h"
#include "pair/loader.h"
#include "update.h"

namespace ictp {

Engines::Engines(LAMMPS_NS::LAMMPS* lammps, std::shared_ptr<const ModelFile> model,
                 const Settings& settings)
    : Ranks(lammps),
      model_(std::move(model)),
      settings_(settings),
      current_(settings.precision.value_or(model_->info().precision)) {
  start(current_);
}

void Engines::start(Precision precision) {
  std::unique_ptr<Engine>& engine = engines_[static_cast<int>(precision)];
  if (!engine) engine = Loader(lmp).start_engine(*model_, settings_, precision);
}

void Engines::announce(Precision precision, const std::string& use) {
  if (use.empty() || !announced_.insert(use).second) return;
  log(text("ICTP: precision auto takes ", name_of(precision), " for ", use));
  start(precision);
}

bool Engines::choose(const Purpose& purpose) {
  if (settings_.precision || model_->info().precision == Precision::kFloat64) return false;
  const std::string differences = purpose.small_differences();
  const Precision wanted = differences.empty() ? Precision::kFloat32 : Precision::kFloat64;
  // Only the set-up of a run logs, since a later line would break the table of thermo output.
  if (update->setupflag) {
    const std::string occasional = purpose.occasional_differences();
    if (differences.empty() || differences == occasional) {
      announce(Precision::kFloat32, "dynamics");
      announce(Precision::kFloat64, occasional);
    } else {
      announce(wanted, differences);
    }
  }
  if (wanted == current_) return false;
  current().release_memory();
  start(wanted);
  current_ = wanted;
  return true;
}

}  // namespace ictp
