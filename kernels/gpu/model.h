// A model on a device: its kernels, its tables, and its working memory.
#pragma once

#include <optional>

#include "cache.h"
#include "step.h"

// What the C interface sees of either precision.
struct ictp_device_model {
  virtual ~ictp_device_model() = default;
  virtual void evaluate(const ictp_device_neighbours* list, const double* positions,
                        const int32_t* elements, const ictp_device_halo* halo,
                        const ictp_device_results& results) = 0;
  virtual void release() = 0;
  virtual ictp_device_statistics statistics() const = 0;

  bool made_every_exchange = false;  // in the last step, even if that failed
};

namespace ictp::gpu {

template <class Real>
class Model final : public ictp_device_model {
 public:
  // `check` throws unless the model's results are right.
  Model(Blueprint blueprint, std::unique_ptr<Device> device, const DeviceInfo& info,
        int64_t workspace, const std::function<void(ictp_device_model&)>& check)
      : blueprint_(std::move(blueprint)),
        info_(info),
        workspace_(workspace),
        queue_(std::move(device), blueprint_.threads, info.memory) {
    with_advice([&] {
      tables_.assign(std::vector<Real>(blueprint_.values.begin(), blueprint_.values.end()));
    });
    blueprint_.values = std::vector<double>();
    load_kernels(queue_.device(), info.name, blueprint_.source, [&](bool was_cached) {
      was_cached_ = was_cached;
      check(*this);
    });
  }

  void evaluate(const ictp_device_neighbours* list, const double* positions,
                const int32_t* elements, const ictp_device_halo* halo,
                const ictp_device_results& results) override {
    made_every_exchange = false;
    require(list || step_, "the first step, and one after a failure, needs a neighbour list");
    if (list) centres_ = list->centres;
    if (!step_) step_.emplace(blueprint_, queue_, tables_, workspace_);
    queue_.launches = 0;
    with_advice([&] {
      step_->sweep(list, positions, elements, halo, results.grades);
      made_every_exchange = true;
      step_->finish(elements, results);
    });
  }

  void release() override { step_.reset(); }

  ictp_device_statistics statistics() const override {
    ictp_device_statistics found{queue_.bytes,   0,          0, queue_.launches, 0,
                                 queue_.seconds, was_cached_};
    if (step_) step_->describe(found);
    return found;
  }

 private:
  template <class Work>
  void with_advice(Work work) {
    try {
      work();
    } catch (const OutOfMemory& thrown) {
      release();
      throw std::runtime_error(info_.name + " (" + std::to_string(info_.memory >> 20) +
                               " MB) has too little free memory for " +
                               (centres_ ? std::to_string(centres_) + " atoms" : "the model") +
                               ": " + thrown.what() +
                               ". Use more GPUs, fewer ranks on each, or a smaller workspace");
    } catch (...) {
      release();
      throw;
    }
  }

  Blueprint blueprint_;
  DeviceInfo info_;
  int64_t workspace_, centres_ = 0;
  bool was_cached_ = false;
  Queue queue_;
  Array tables_{queue_};
  std::optional<Step<Real>> step_;
};

}  // namespace ictp::gpu
