#include "torch_engine/scripted_module.h"

#include <caffe2/serialize/inline_container.h>
#include <torch/csrc/jit/api/module.h>
#include <torch/csrc/jit/serialization/import.h>

#include <sstream>

#include "common/text.h"
#include "file/zip.h"
#include "ictp_kernels.h"
#include "torch_engine/casting.h"
#include "torch_engine/torch_engine.h"
#include "torch_engine/torch_scope.h"

namespace ictp {
namespace {

// torch never looks at the checksums. This checks what it reads, the compressed code included.
void check_records(const std::string& name, const std::string& content) try {
  std::istringstream stream(content);
  caffe2::serialize::PyTorchStreamReader reader(&stream);
  for (const auto& [record_name, record] : read_zip(content)) {
    if (record.bytes.empty()) continue;
    const auto [data, size] = reader.getRecord(record_name);
    TORCH_CHECK(crc32_of({static_cast<const char*>(data.get()), size}) == record.crc);
  }
} catch (const std::exception&) {
  fail(name, " is cut off, damaged, or not a file of torch. Copy or deploy it again");
}

// The device must be given here: the constants of a frozen module cannot be moved later.
torch::jit::Module load_module(const std::string& content, at::Device device) {
  std::istringstream stream(content);
  return torch::jit::load(stream, device);
}

void check_format(const std::string& name, const torch::jit::Module& module) try {
  const c10::IValue format = module.attr("format_name", c10::IValue());
  if (!format.isString() || format.toStringRef() != "ictp") {
    fail(name, " is a TorchScript file of another program, not an ictp model. ", kDeployAdvice);
  }
  check_version(name, module.attr("format_version").toInt());
} catch (const c10::Error& thrown) {
  fail(name, " is damaged: ", cause_of(thrown));
}

ModelInfo read_attributes(const torch::jit::Module& module) {
  ModelInfo info;
  const c10::IValue elements = module.attr("elements");
  for (const c10::IValue& element : elements.toListRef()) {
    info.elements.push_back(element.toStringRef());
  }
  for (const int64_t number : module.attr("atomic_numbers").toIntVector()) {
    info.atomic_numbers.push_back(static_cast<int>(number));
  }
  info.masses = module.attr("masses").toDoubleVector();
  const bool is_double = module.attr("precision").toStringRef() == name_of(Precision::kFloat64);
  info.precision = is_double ? Precision::kFloat64 : Precision::kFloat32;
  info.has_bound = module.attr("has_bound", false).toBool();
  return info;
}

int32_t table_type(const std::string& name, const at::Tensor& table) {
  if (table.scalar_type() == at::kFloat) return ICTP_FLOAT32;
  if (table.scalar_type() == at::kDouble) return ICTP_FLOAT64;
  if (table.scalar_type() == at::kLong) return ICTP_INT64;
  fail("its table ", name, " has an unknown type");
}

class LoadedModule : public ScriptedModule {
 public:
  LoadedModule(const std::string& name, const std::string& content) : content_(content) {
    check_records(name, content_);
    const TorchScope scope(at::kCPU, 1);
    try {
      module_ = load_module(content_, at::kCPU);
    } catch (const std::exception& thrown) {
      fail(name, " is damaged, or a TorchScript file of another program: ", cause_of(thrown));
    }
    check_format(name, module_);
  }

  StoredModel stored_model() const override try {
    const TorchScope scope(at::kCPU, 1);
    StoredModel model{read_attributes(module_), {}};
    const c10::impl::GenericDict tables = module_.get_method("tables")({}).toGenericDict();
    for (const auto& entry : tables) {
      const std::string& name = entry.key().toStringRef();
      const at::Tensor table = entry.value().toTensor().contiguous();
      const char* bytes = static_cast<const char*>(table.data_ptr());
      model.tables[name] = {table_type(name, table), table.sizes().vec(),
                            std::vector<char>(bytes, bytes + table.nbytes())};
    }
    return model;
  } catch (const std::exception& thrown) {
    fail(cause_of(thrown));
  }

  std::unique_ptr<Engine> engine(const ModelInfo& info, Precision precision, int gpu, int threads,
                                 int64_t workspace) const override {
    const at::Device device =
        gpu < 0 ? at::Device(at::kCPU) : at::Device(at::kCUDA, static_cast<at::DeviceIndex>(gpu));
    try {
      const TorchScope scope(device, 1);
      const torch::jit::Module module = gpu < 0 ? module_ : load_module(content_, device);
      return make_torch_engine(with_precision(module, precision), info, device, threads, workspace);
    } catch (const std::exception& thrown) {
      fail("Cannot load the ictp model onto ", device, ": ", cause_of(thrown));
    }
  }

 private:
  const std::string& content_;
  torch::jit::Module module_;
};

}  // namespace

std::unique_ptr<const ScriptedModule> open_module(const std::string& name,
                                                  const std::string& content) {
  return std::make_unique<LoadedModule>(name, content);
}

}  // namespace ictp
