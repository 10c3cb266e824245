// From the name of a model file to an engine on every rank.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/engine.h"
#include "pair/ranks.h"
#include "pair/settings.h"

namespace ictp {

class Loader : private Ranks {
 public:
  using Ranks::Ranks;

  // One rank reads the file and sends it to the others.
  std::shared_ptr<const ModelFile> open_model(const std::string& name) const;

  // All ranks get the same kind of engine. The choice is logged.
  std::unique_ptr<Engine> start_engine(const ModelFile& model, const Settings& settings,
                                       Precision precision) const;

  // Says what the model's grades mean, if its file does.
  void log_grade_scale(const ModelInfo& info) const;

 private:
  struct Offer {
    Backend backend = Backend::kCuda;
    std::vector<Gpu> gpus;  // none unless every rank has some
    std::string fault;
  };
  struct GpuAttempt {
    std::unique_ptr<Engine> engine;
    std::string fault;  // why there is none; empty if the machine has simply no GPU
    bool prefers_cpu = false;
  };

  static std::string host_name();
  static std::string visibility();

  Offer find_gpus(const Settings& settings) const;
  int most_sharing(const Gpu& own) const;
  GpuAttempt try_gpu(const ModelFile& model, const Settings& settings, Precision precision) const;
  void log_placement(int place, const std::string& device) const;
  std::unique_ptr<Engine> try_native(const ModelFile& model, const Settings& settings,
                                     Precision precision) const;
  int count_torch_gpus(const ModelFile& model, const Settings& settings,
                       const std::string& native_fault) const;
  int find_rank_on_host(const std::string& host) const;
};

}  // namespace ictp
