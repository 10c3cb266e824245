#include "engines/model_file.h"

#include <deque>
#include <mutex>

#include "common/text.h"
#include "engines/gpu_engine.h"
#include "engines/kernel_tables.h"
#include "engines/native_engine.h"
#include "engines/torch_loader.h"
#include "engines/trial_engine.h"
#include "file/records.h"

namespace ictp {
namespace {

ZipRecords open_archive(const std::string& name, const std::string& content) {
  if (content.empty()) fail(name, " is empty. Copy or deploy it again");
  if (!content.starts_with("PK")) fail(name, " is not an ictp model. ", kDeployAdvice);
  try {
    return read_zip(content);
  } catch (const std::runtime_error& thrown) {
    fail(name, " is cut off or damaged: ", thrown.what(), ". Copy or deploy it again");
  }
}

class OpenedFile : public ModelFile {
 public:
  OpenedFile(std::string name, std::string content)
      : name_(std::move(name)), content_(std::move(content)) {
    const ZipRecords records = open_archive(name_, content_);
    has_torchscript_ = records.contains("constants.pkl");
    model_ = std::make_shared<StoredModel>(
        records.contains(kDescriptionRecord) ? read_records(name_, records) : read_torchscript());
  }

  bool is(const std::string& name, const std::string& content) const {
    return name == name_ && content == content_;
  }
  const ModelInfo& info() const override { return model_->info; }

  std::unique_ptr<Engine> native_engine(Precision precision, int simd_level,
                                        int threads) const override {
    return make_native_engine(kernel_tables(model_, precision), info().cutoff, precision,
                              simd_level, threads);
  }

  std::unique_ptr<TrialEngine> trial_engine(Precision precision, int simd_level,
                                            int threads) const override {
    return make_trial_engine(kernel_tables(model_, precision), info(), precision, simd_level,
                             threads);
  }

  std::unique_ptr<Engine> gpu_engine(Precision precision, Backend backend, int gpu,
                                     int64_t workspace) const override {
    return make_gpu_engine(kernel_tables(model_, precision), backend, gpu, workspace);
  }

  std::string torch_obstacle() const override {
    if (!is_built_with_torch()) {
      return "this plugin was built without libtorch. For that engine, build it by "
             "`ictp build-plugin` or with CMake's ICTP_TORCH_DIR";
    }
    if (has_torchscript_) return "";
    return text(name_, " holds no TorchScript, since the torch that deployed it had none. Under ",
                "torch 2.7 to 2.15, `ictp deploy ", name_, " -o new.pt` adds it");
  }

  std::unique_ptr<Engine> torch_engine(Precision precision, int gpu, int threads,
                                       int64_t workspace) const override {
    return module().engine(info(), precision, gpu, threads, workspace);
  }

 private:
  const ScriptedModule& module() const {
    const std::lock_guard lock(mutex_);
    if (!module_) module_ = open_torch_library().open_module(name_, content_);
    return *module_;
  }

  // Formats 1 and 2 hold their tables in the module alone.
  StoredModel read_torchscript() const {
    if (!has_torchscript_) {
      fail(name_, " is a checkpoint or other saved data, not a deployed model. If ictp train ",
           "wrote it, run `python -m ictp.deploy ", name_, "` and name the .pt file");
    }
    if (!is_built_with_torch()) {
      fail(name_, " holds only TorchScript, as an ictp model of format 1 or 2 does, and this ",
           "plugin was built without libtorch. Convert it with `ictp deploy ", name_,
           " -o new.pt`");
    }
    const ScriptedModule& scripted = module();
    try {
      StoredModel model = scripted.stored_model();
      complete_info(model);
      return model;
    } catch (const std::runtime_error& thrown) {
      fail(name_, " is damaged: ", thrown.what());
    }
  }

  std::string name_, content_;
  bool has_torchscript_;
  std::shared_ptr<const StoredModel> model_;
  mutable std::mutex mutex_;
  mutable std::unique_ptr<const ScriptedModule> module_;  // opened when it is first needed
};

}  // namespace

// TorchScript takes a third of a second to compile a file, and a script that loops over `clear`
// names the same file thousands of times. So the last few stay open, known by their bytes.
std::shared_ptr<const ModelFile> open_model(const std::string& name, std::string content) {
  constexpr size_t kKept = 4;
  static auto& recent = *new std::deque<std::shared_ptr<const OpenedFile>>;  // outlives torch
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  for (const auto& model : recent) {
    if (model->is(name, content)) return model;
  }
  recent.push_back(std::make_shared<OpenedFile>(name, std::move(content)));
  if (recent.size() > kKept) recent.pop_front();
  return recent.back();
}

}  // namespace ictp
