#include "torch_engine/torch_layers.h"

#include <ATen/ops/empty.h>
#include <ATen/ops/zeros.h>

#include <algorithm>
#include <vector>

#include "ictp_schedule.h"

namespace ictp {
namespace {

// What enters a layer, or the gradient by it.
struct Features {
  at::Tensor sent;  // (rows, width)
  at::Tensor kept;  // (centres, width)
};

// A run of centres. The file takes its centres from the first rows, so the rows are rotated for it.
struct Span {
  int64_t first, count;

  at::Tensor of(const at::Tensor& centres) const { return centres.narrow(0, first, count); }
  at::Tensor rotate(const at::Tensor& rows) const { return first ? rows.roll(-first, 0) : rows; }
  at::Tensor rotate_back(const at::Tensor& rows) const {
    return first ? rows.roll(first, 0) : rows;
  }
};

// The steps of run_layers.
class Steps : private TorchLayers {
 public:
  explicit Steps(const TorchLayers& layers) : TorchLayers(layers) {}

  void begin(Sweep) {
    made_ = order.centres == 0 ? zeros(module.attr("sent_width").toInt()) : Features{};
  }

  void work(Sweep sweep, Part part) {
    // A split costs a block more, and gains nothing unless messages travel beside a whole block.
    const bool splits = order.boundary > 0 && order.centres - order.boundary >= block;
    const int64_t boundary = splits ? order.boundary : order.centres;
    if (part.is_boundary) return work_on(sweep, {0, boundary});
    // Messages move only inside calls of MPI.
    constexpr int64_t kPolls = 4;
    int64_t first = Part::at(part.from, boundary, order.centres);
    const int64_t last = Part::at(part.to, boundary, order.centres);
    const int64_t step = block * ((last - first) / (kPolls * block) + 1);
    for (; first < last; first += step) {
      work_on(sweep, {first, std::min(step, last - first)});
      halo.progress();
    }
  }

  void send(Sweep sweep) const {
    sweep.backward ? exchange.start_reverse(made_.sent, halo)
                   : exchange.start_forward(made_.sent, halo);
  }

  void receive(Sweep previous) const {
    previous.backward ? exchange.finish_reverse(above_.sent, halo)
                      : exchange.finish_forward(inputs_.back().sent, halo);
  }

  void end(Sweep sweep) {
    if (!sweep.backward) return inputs_.push_back(std::move(made_));
    inputs_.pop_back();
    above_ = std::move(made_);
  }

 private:
  Features zeros(int64_t width) const {
    const at::TensorOptions real = edges.vectors.options();
    return {at::zeros({order.rows(), width}, real), at::empty({order.centres, 0}, real)};
  }

  void work_on(Sweep sweep, Span span) {
    if (span.count == 0) return;
    add(span, sweep.backward ? backward(sweep.layer, span)
                             : call("forward_layer", arguments(sweep.layer, span)));
  }

  void add(Span span, const Features& part) {
    if (span.count == order.centres) {
      made_ = part;
      return;
    }
    if (made_.sent.defined()) {
      made_.sent.add_(span.rotate_back(part.sent));
    } else {
      made_ = {span.rotate_back(part.sent),
               part.kept.new_empty({order.centres, part.kept.size(1)})};
    }
    span.of(made_.kept).copy_(part.kept);
  }

  // The arguments that both sweeps begin with.
  torch::jit::Stack arguments(int64_t layer, Span span) const {
    const at::Tensor rotated = row_of_atom.sub(span.first).remainder_(order.rows());
    return {layer,
            span.rotate(elements),
            rotated.take(span.of(edges.senders)),
            span.of(edges.vectors),
            span.rotate(inputs_.back().sent),
            span.of(inputs_.back().kept),
            block};
  }

  Features backward(int64_t layer, Span span) const {
    torch::jit::Stack all = arguments(layer, span);
    all.insert(all.end() - 1, {span.rotate(above_.sent), span.of(above_.kept), span.of(energies),
                               span.of(edges.gradients)});
    if (descriptors.defined()) all.emplace_back(span.of(descriptors));  // format 1 takes none
    return call("backward_layer", std::move(all));
  }

  Features call(const char* method, torch::jit::Stack all) const {
    const auto pair = module.get_method(method)(std::move(all)).toTuple();
    return {pair->elements()[0].toTensor(), pair->elements()[1].toTensor()};
  }

  std::vector<Features> inputs_{zeros(0)};  // of each layer up to the present one
  Features above_ = zeros(0);               // the gradient by what leaves that layer
  Features made_;                           // what the present sweep has summed so far
};

}  // namespace

void TorchLayers::run() const {
  Steps steps(*this);
  run_layers(module.attr("layer_count").toInt(), true, steps);
}

}  // namespace ictp
