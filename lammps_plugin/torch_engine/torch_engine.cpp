#include "torch_engine/torch_engine.h"

#include <ATen/Context.h>
#include <ATen/ops/empty.h>
#include <ATen/ops/zeros.h>

#include <algorithm>

#include "common/text.h"
#include "ictp_kernels.h"
#include "torch_engine/tensor_edges.h"
#include "torch_engine/tensor_halo.h"
#include "torch_engine/torch_layers.h"
#include "torch_engine/torch_scope.h"
#include "torch_engine/transfer.h"

namespace ictp {
namespace {

at::ScalarType real_type(const torch::jit::Module& module) {
  const bool is_double = module.attr("precision").toStringRef() == name_of(Precision::kFloat64);
  return is_double ? at::kDouble : at::kFloat;
}

class TorchEngine : public Engine {
 public:
  TorchEngine(const torch::jit::Module& module, const ModelInfo& info, at::Device device,
              int threads, int64_t workspace)
      : module_(module),
        real_(at::TensorOptions(device).dtype(real_type(module))),
        layers_(info.layer_count),
        sent_width_(module.attr("sent_width").toInt()),
        bytes_per_centre_(module.attr("bytes_per_centre").toInt()),
        bytes_per_edge_(module.attr("bytes_per_edge").toInt()),
        threads_(threads),
        workspace_(workspace),
        edges_(info.cutoff, real_, workspace) {
    ictp_keep_freed_memory();
    // Some containers turn TF32 on, which would leave the forces three digits.
    if (device.is_cuda()) at::globalContext().setAllowTF32CuBLAS(false);
  }

  void evaluate(const Atoms& atoms, Halo& halo, const Results& results) override {
    const TorchScope scope(real_.device(), threads_);
    try {
      if (atoms.neighbours.rebuilt) follow_plan(halo.plan());
      const PaddedEdges edges = edges_.select(atoms, order_);
      evaluate_edges(atoms, edges, halo, results);
      edges_.assemble(atoms, edges, results);
    } catch (const c10::Error& thrown) {
      fail_with_advice(thrown);
    } catch (const std::runtime_error& thrown) {  // what the TorchScript interpreter throws
      fail_with_advice(thrown);
    }
  }

  std::string name() const override { return "torch"; }
  int64_t host_bytes() const override {
    return order_.bytes() + exchange_.bytes() +
           (real_.device().is_cpu() ? edges_.bytes() + workspace_ : 0);
  }

  void release_memory() override {
    edges_.release_memory();
    order_ = {};
    exchange_ = {};
    atom_of_row_.reset(), row_of_atom_.reset();
  }

 private:
  [[noreturn]] static void fail_with_advice(const std::exception& thrown) {
    const std::string cause = cause_of(thrown);
    const bool is_memory = cause.find("memory") != std::string::npos;
    fail(cause, is_memory ? ". Use a smaller `workspace`, or more ranks" : "");
  }

  void follow_plan(const HaloPlan& plan) {
    order_ = RowOrder(plan);
    exchange_ = TensorHalo(order_, sent_width_, real_);
    atom_of_row_ = upload_indices(order_.atom_of_row, real_.device());
    row_of_atom_ = upload_indices(order_.row_of_atom, real_.device());
  }

  // Writes the energies and the grades, and fills edges.gradients.
  void evaluate_edges(const Atoms& atoms, const PaddedEdges& edges, Halo& halo,
                      const Results& results) const {
    const at::Tensor elements = upload(atoms.elements, {atoms.count}, real_.device())
                                    .index_select(0, atom_of_row_)
                                    .to(at::kLong);
    const at::Tensor energies = at::zeros({atoms.centres}, real_.dtype(at::kDouble));
    at::Tensor descriptors;
    if (results.grades) {
      descriptors =
          at::empty({atoms.centres, layers_, module_.attr("descriptor_width").toInt()}, real_);
    }
    const int64_t bytes = bytes_per_centre_ + edges.senders.size(1) * bytes_per_edge_;
    const int64_t block = std::max<int64_t>(1, workspace_ / std::max<int64_t>(1, bytes));
    TorchLayers{module_,      order_,   exchange_, halo,        edges,
                row_of_atom_, elements, energies,  descriptors, block}
        .run();

    const at::Tensor own_rows = row_of_atom_.narrow(0, 0, atoms.centres);
    download(energies.index_select(0, own_rows), results.energies);
    if (!results.grades || atoms.centres == 0) return;
    const at::Tensor own = elements.narrow(0, 0, atoms.centres);
    const at::Tensor grades = module_.get_method("grade")({own, descriptors}).toTensor();
    download(grades.index_select(0, own_rows), results.grades);
  }

  torch::jit::Module module_;
  at::TensorOptions real_;
  int64_t layers_, sent_width_, bytes_per_centre_, bytes_per_edge_;
  int threads_;
  int64_t workspace_;
  TensorEdges edges_;
  RowOrder order_;
  at::Tensor atom_of_row_, row_of_atom_;  // those of order_, on the device
  TensorHalo exchange_;
};

}  // namespace

std::unique_ptr<Engine> make_torch_engine(const torch::jit::Module& module, const ModelInfo& info,
                                          at::Device device, int threads, int64_t workspace) {
  return std::make_unique<TorchEngine>(module, info, device, threads, workspace);
}

}  // namespace ictp
