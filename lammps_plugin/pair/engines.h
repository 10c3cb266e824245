// A model's engine in each precision, and which of them evaluates.
#pragma once

#include <array>
#include <memory>
#include <set>
#include <string>

#include "common/engine.h"
#include "pair/purpose.h"
#include "pair/ranks.h"
#include "pair/settings.h"

namespace ictp {

// All ranks must make the same calls.
class Engines : private Ranks {
 public:
  // Starts the engine of the precision that the settings name, or else of the file's.
  Engines(LAMMPS_NS::LAMMPS* lammps, std::shared_ptr<const ModelFile> model,
          const Settings& settings);

  // Turns to the engine that suits the purpose. True if that is another one than before.
  bool choose(const Purpose& purpose);

  Engine& current() const { return *engines_[static_cast<int>(current_)]; }
  const std::shared_ptr<const ModelFile>& model() const { return model_; }

 private:
  void start(Precision precision);
  void announce(Precision precision, const std::string& use);

  std::shared_ptr<const ModelFile> model_;
  Settings settings_;
  std::array<std::unique_ptr<Engine>, 2> engines_;  // only the current one holds working memory
  Precision current_;
  std::set<std::string> announced_;
};

}  // namespace ictp
