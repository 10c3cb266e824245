// The Loader's choice of a GPU for the native engine.
#include <algorithm>

#include "atom.h"
#include "comm.h"
#include "common/text.h"
#include "pair/engine_library.h"
#include "pair/loader.h"
#include "pair/placement.h"

namespace ictp {

// Under `device auto` only a real GPU counts, and without a sign of one no library is opened.
Loader::Offer Loader::find_gpus(const Settings& settings) const {
  const bool is_auto = settings.device == Settings::Device::kAuto;
  Offer offer;
  for (const Backend backend : {Backend::kCuda, Backend::kOpenCl}) {
    if (!is_auto && (backend == Backend::kCuda) != (settings.device == Settings::Device::kCuda))
      continue;
    std::string reason;
    offer.backend = backend, offer.gpus.clear();
    try {
      const EngineLibrary& library = open_engine_library();
      if (!is_auto || library.may_have_gpu(backend)) offer.gpus = library.list_gpus(backend);
    } catch (const std::exception& thrown) {
      reason = text("no GPU is present on ", host_name(), ", or rank ", comm->me, " cannot see it",
                    visibility(), ": ", thrown.what());
    }
    if (is_auto && !offer.gpus.empty() && !offer.gpus[0].is_discrete) offer.gpus.clear();
    if (lowest(!offer.gpus.empty())) return {backend, offer.gpus, ""};
    // That a machine with other graphics lacks OpenCL is not worth a line.
    if (!is_auto || backend == Backend::kCuda) offer.fault = any_message(reason);
  }
  offer.gpus.clear();
  return offer;
}

// The most ranks that share a GPU, anywhere.
int Loader::most_sharing(const Gpu& own) const {
  const std::vector<std::string> all = gather(own.identity + " " + host_name());
  return -lowest(-static_cast<int>(std::count(all.begin(), all.end(), all[comm->me])));
}

Loader::GpuAttempt Loader::try_gpu(const ModelFile& model, const Settings& settings,
                                   Precision precision) const {
  // Beyond it the ranks' cores come near a GPU that must keep switching between them.
  constexpr int kMostRanksPerGpu = 8;
  constexpr int kFewAtoms = 30000;  // of a rank; the switches then cost more than its core gains
  const bool is_auto = settings.device == Settings::Device::kAuto;
  const Offer offer = find_gpus(settings);
  if (offer.gpus.empty()) return {nullptr, offer.fault};
  const int place = find_rank_on_host(host_name());
  const int index = choose_gpu(place, static_cast<int>(offer.gpus.size()));
  const Gpu& gpu = offer.gpus[index];
  const char* backend = offer.backend == Backend::kCuda ? "cuda" : "opencl";
  const int sharing = most_sharing(gpu);
  if (is_auto && sharing > kMostRanksPerGpu) {
    log(text("ICTP: device auto stays on the CPU, since ", sharing,
             " ranks would share a GPU. Run up to ", kMostRanksPerGpu,
             " for each GPU, or give device ", backend));
    return {nullptr, "", true};
  }
  const bool is_borrowed = !settings.precision && precision != model.info().precision;
  if (is_borrowed && !lowest(gpu.has_float64)) {
    log("ICTP: a device has no float64, so the CPU serves where precision auto takes that");
    return {nullptr, "", true};
  }

  GpuAttempt attempt;
  attempt.fault = failure_of([&] {
    attempt.engine =
        model.gpu_engine(precision, offer.backend, index, int64_t{settings.workspace_mb} << 20);
  });
  if (!attempt.fault.empty()) return {nullptr, attempt.fault};
  log(text("ICTP: engine native, device ", backend, ", precision ", name_of(precision)));
  log_placement(place, text(backend, ":", index, visibility(), ", ", gpu.name));
  if (sharing > 1 && atom->natoms > 0 && atom->natoms < int64_t{kFewAtoms} * comm->nprocs) {
    log(text("ICTP: ", sharing, " ranks share a GPU. With under ", kFewAtoms,
             " atoms each, fewer ranks are faster"));
  }
  return attempt;
}

}  // namespace ictp
