// What libictp_torch.so offers to libictp_engines.so. Any of it may throw a std::exception.
#pragma once

#include <memory>
#include <string>

#include "common/engine.h"
#include "file/stored_model.h"

namespace ictp {

// The TorchScript module of a .pt file.
class ScriptedModule {
 public:
  virtual ~ScriptedModule() = default;
  // For a file without plain records. It lacks what complete_info adds.
  virtual StoredModel stored_model() const = 0;
  // The arguments are those of ModelFile::torch_engine.
  virtual std::unique_ptr<Engine> engine(const ModelInfo& info, Precision precision, int gpu,
                                         int threads, int64_t workspace) const = 0;
};

struct TorchLibrary {
  int (*visible_gpus)();
  // `name` serves the messages, and `content` must outlive the module.
  std::unique_ptr<const ScriptedModule> (*open_module)(const std::string& name,
                                                       const std::string& content);
};

}  // namespace ictp

extern "C" __attribute__((visibility("default"))) const ictp::TorchLibrary* ictp_torch_library();
