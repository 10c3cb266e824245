#include "pair/loader.h"

#include <cerrno>
#include <climits>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iomanip>

#include "comm.h"
#include "common/text.h"
#include "pair/engine_library.h"
#include "pair/placement.h"
#include "universe.h"

namespace ictp {
namespace {

constexpr int kCpuWorkspaceMb = 64;
constexpr int kGpuWorkspaceMb = 2048;

std::string read_file(const std::string& name) {
  const std::string found = LAMMPS_NS::utils::get_potential_file_path(name);
  const std::string path = found.empty() ? name : found;
  std::error_code problem;
  const auto size = std::filesystem::file_size(path, problem);
  if (problem) fail("Cannot read the ictp model ", name, ": ", problem.message());
  if (size > INT_MAX) fail(name, " holds more than 2 GB, which no ictp model does");
  std::string content(size, '\0');
  if (!std::ifstream(path, std::ios::binary).read(content.data(), size)) {
    fail("Cannot read the ictp model ", name, ": ", std::strerror(errno));
  }
  return content;
}

std::string summary(const Engine& engine, const char* device, Precision precision, int threads) {
  return text("ICTP: engine ", engine.name(), ", device ", device, ", precision ",
              name_of(precision), ", ", threads, threads == 1 ? " thread" : " threads",
              " per rank");
}

}  // namespace

std::string Loader::host_name() {
  char name[MPI_MAX_PROCESSOR_NAME] = {};
  int length;
  MPI_Get_processor_name(name, &length);
  return name;
}

std::string Loader::visibility() {
  std::string all;
  for (const char* name :
       {"CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "ZE_AFFINITY_MASK"}) {
    if (const char* visible = std::getenv(name)) all += text(" (", name, "=", visible, ")");
  }
  return all;
}

std::shared_ptr<const ModelFile> Loader::open_model(const std::string& name) const {
  std::string content;
  attempt([&] { content = comm->me == 0 ? read_file(name) : ""; });
  content = broadcast(std::move(content), 0);
  std::shared_ptr<const ModelFile> model;
  attempt([&] { model = open_engine_library().open_model(name, std::move(content)); });
  return model;
}

std::unique_ptr<Engine> Loader::start_engine(const ModelFile& model, const Settings& settings,
                                             Precision precision) const {
  using Device = Settings::Device;
  if (const std::string obstacle = model.torch_obstacle();
      settings.engine == Settings::Engine::kTorch && !obstacle.empty()) {
    stop_for(
        text("Use engine native or auto. Pair style ictp cannot use engine torch: ", obstacle));
  }
  GpuAttempt native;
  if (settings.device != Device::kCpu && settings.engine != Settings::Engine::kTorch) {
    native = try_gpu(model, settings, precision);
    if (native.engine) return std::move(native.engine);
  }
  const bool is_native = settings.engine == Settings::Engine::kNative;
  const char* named = settings.device == Device::kCuda ? "cuda" : "opencl";
  if (!native.fault.empty() && settings.device != Device::kAuto &&
      (is_native || settings.device == Device::kOpenCl)) {
    stop_for(text("Pair style ictp cannot use device ", named, ": ", native.fault));
  }
  const bool on_cpu = native.prefers_cpu || is_native || settings.device == Device::kCpu;
  const int gpus = on_cpu ? 0 : count_torch_gpus(model, settings, native.fault);
  if (!native.fault.empty()) log(text("ICTP: the native engine cannot use a GPU: ", native.fault));
  const bool any_gpu = lowest(-gpus) < 0;
  if (!any_gpu && settings.engine != Settings::Engine::kTorch) {
    if (auto engine = try_native(model, settings, precision)) return engine;
  }

  const int place = find_rank_on_host(host_name());
  const int gpu = choose_gpu(place, gpus);
  const int64_t usual = gpu < 0 ? kCpuWorkspaceMb : kGpuWorkspaceMb;
  const int64_t megabytes = settings.workspace_mb ? settings.workspace_mb : usual;
  std::unique_ptr<Engine> engine;
  attempt([&] { engine = model.torch_engine(precision, gpu, settings.threads, megabytes << 20); });

  log(summary(*engine, any_gpu ? "cuda" : "cpu", precision, settings.threads));
  log_placement(place, gpu < 0 ? "cpu" : text("cuda:", gpu, visibility()));
  return engine;
}

void Loader::log_grade_scale(const ModelInfo& info) const {
  if (!info.has_grade) return;
  for (const GradeLevel& level : info.grade_scale) {
    log(text("ICTP: ", 100 * level.quantile, "% of the validation atoms have a grade below ",
             std::setprecision(3), level.grade, "; the force error there is ", level.force_error,
             " eV/A"));
  }
}

void Loader::log_placement(int place, const std::string& device) const {
  const std::string own =
      text("ICTP:   rank ", comm->me, " is task ", place, " on ", host_name(), ": ", device);
  for (const std::string& line : gather(own)) log(line);
}

// Null if the model has no native kernels and the user left the choice open.
std::unique_ptr<Engine> Loader::try_native(const ModelFile& model, const Settings& settings,
                                           Precision precision) const {
  int level = 0;
  attempt([&] { level = open_engine_library().simd_level(); });
  level = lowest(level);  // the layout of the features that ranks exchange depends on it
  std::unique_ptr<Engine> engine;
  const std::string reason =
      failure_of([&] { engine = model.native_engine(precision, level, settings.threads); });
  if (reason.empty()) {
    log(summary(*engine, "cpu", precision, settings.threads));
    return engine;
  }
  if (const std::string obstacle = model.torch_obstacle(); !obstacle.empty()) {
    stop_for(text("The native engine cannot run this model: ", reason,
                  ". Nor can the torch engine: ", obstacle));
  }
  if (settings.engine == Settings::Engine::kNative) {
    stop_for(text("Use engine torch or auto. The native engine cannot run this model: ", reason));
  }
  log(text("ICTP: the native engine cannot run this model: ", reason));
  return nullptr;
}

// What is left to `auto` opens libtorch only where that may well reach a GPU.
int Loader::count_torch_gpus(const ModelFile& model, const Settings& settings,
                             const std::string& native_fault) const {
  int gpus = 0;
  attempt([&] {
    const EngineLibrary& library = open_engine_library();
    const std::string obstacle = model.torch_obstacle();
    const bool is_auto = settings.device == Settings::Device::kAuto;
    if (obstacle.empty() && (!is_auto || library.torch_may_have_gpu())) {
      try {
        gpus = library.count_torch_gpus();
      } catch (const std::exception&) {  // a torch that has changed must not stop the native engine
        if (!is_auto || settings.engine == Settings::Engine::kTorch) throw;
      }
    }
    if (gpus > 0 || is_auto) return;
    if (!native_fault.empty()) {
      fail("Pair style ictp cannot use device cuda: ", native_fault, ". Nor can the torch engine",
           !obstacle.empty()          ? ": " + obstacle
           : library.torch_has_cuda() ? ""
                                      : ": this torch was built without CUDA");
    }
    if (!library.torch_has_cuda()) {
      fail(
          "Pair style ictp cannot use device cuda: this torch was built without CUDA. Install a "
          "CUDA build of torch and run `ictp build-plugin`, or use device cpu");
    }
    fail("Pair style ictp cannot use device cuda: no GPU is present on ", host_name(), ", or rank ",
         comm->me, " cannot see it", visibility(),
         ". Check nvidia-smi and the job's request for GPUs, or use device cpu. If the driver is "
         "too old for this torch, `ictp doctor --device cuda` names the build to install");
  });
  return gpus;
}

int Loader::find_rank_on_host(const std::string& host) const {
  const std::vector<std::string> hosts = gather(host);
  const std::vector<std::string> numbers = gather(text(launcher_rank()));
  std::vector<Task> tasks;
  for (int rank = 0; rank < comm->nprocs; ++rank) {
    tasks.push_back({hosts[rank], std::stoi(numbers[rank])});
  }
  return rank_on_host(tasks, comm->me, universe->me - comm->me);
}

}  // namespace ictp
