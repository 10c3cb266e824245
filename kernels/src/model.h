// A whole model: up through the layers, then down again, with an exchange between each two.
#pragma once

#include "exchange.h"
#include "grade.h"
#include "ictp_parallel.h"
#include "ictp_schedule.h"
#include "worker.h"

// What the C interface sees of either precision.
struct ictp_model {
  virtual ~ictp_model() = default;
  virtual void load(const ictp::TableSet& tables) = 0;
  virtual int64_t halo_width() const = 0;
  virtual void feature_widths(int64_t layer, int64_t& sent, int64_t& kept) const = 0;
  virtual int64_t bytes() const = 0;
  virtual void compute(const ictp_request& request, const ictp_result& result) = 0;
  virtual void differentiate(const ictp_graph& graph, int threads, const double* energy_weights,
                             const void* gradient_weights, void* vector_gradients,
                             const ictp::TableSet& table_gradients) = 0;
};

namespace ictp {

template <class Real>
class CpuModel final : public ictp_model {
 public:
  CpuModel(const TableSet& tables, const Kernels<Real>& plain, const Kernels<Real>& dual)
      : plain_(plain), dual_(dual), tables_(tables) {
    const auto prefix = [](int layer) { return "layers." + std::to_string(layer) + "."; };
    int count = 1;
    while (tables.find(prefix(count) + "paths")) ++count;
    layers_.reserve(count);
    for (int index = 0; index < count; ++index) {
      layers_.emplace_back(tables, prefix(index), index ? &layers_.back() : nullptr,
                           index == count - 1, tables_.elements, tables_.intervals + 3,
                           plain.lanes);
      layers_.back().program->find_compiled(tables, prefix(index), plain);
    }
    features_.resize(count);
    gradients_.resize(2);
    load(tables);
  }

  void load(const TableSet& tables) override {
    tables_.load(tables);
    for (auto& layer : layers_) layer.load(tables);
    grade_.reset();
    if (tables.find("grade.map")) {
      grade_.emplace(tables, tables_.elements, descriptor_width(), plain_.lanes);
    }
  }

  int64_t halo_width() const override {
    int64_t widest = 0;
    for (auto& layer : layers_) widest = std::max(widest, layer.received.width());
    return widest;
  }

  void feature_widths(int64_t index, int64_t& sent, int64_t& kept) const override {
    const Layer<Real>& layer = layer_at(index);
    sent = layer.first ? 0 : layer.received.width();
    kept = layer.first ? 0 : layer.residual.width();
  }

  int64_t bytes() const override {
    int64_t sum = readouts_.bytes() + two_body_.bytes() + descriptors_.bytes();
    for (auto* list : {&features_, &gradients_}) {
      for (auto& features : *list) sum += features.sent.bytes() + features.kept.bytes();
    }
    for (auto& worker : workers_) sum += worker.bytes();
    return sum;
  }

  void compute(const ictp_request& request, const ictp_result& result) override {
    require(request.graph, "the request has no graph");
    if (request.step) return step(request, result);
    require(!result.grades || grade_, "this model has no extrapolation grade");
    const ictp_graph& graph = *request.graph;
    const Exchange exchange = request.exchange ? Exchange(*request.exchange) : Exchange();
    prepare(graph, exchange, request.threads ? request.threads : 1);
    require((result.energies || graph.centres == 0) &&
                (result.edge_gradients || request.energies_only || !graph.offsets[graph.centres]),
            "the result lacks the energies or the edge gradients");
    Evaluation<Real> evaluation{plain_, tables_, graph, static_cast<Real*>(result.edge_gradients)};
    evaluation.energies = result.energies;
    evaluation.energies_only = request.energies_only;
    if (request.energies_only) evaluation.edge_gradients = nullptr;
    if (result.edge_moments) {
      require(!request.energies_only, "moments need the backward pass");
      evaluation.edge_moments = static_cast<Real*>(result.edge_moments), evaluation.seeds = kSeeds;
      std::fill_n(evaluation.edge_moments, 9 * graph.offsets[graph.centres], 0);
    }
    evaluation.descriptors = result.grades && !result.descriptors
                                 ? descriptors_.reserve(graph.centres * descriptor_width())
                                 : static_cast<Real*>(result.descriptors);
    run(evaluation, exchange);
    if (!result.grades) return;
    each_worker([&](Worker<Real>& worker) {
      for (const auto [begin, end] : {worker.share.boundary, worker.share.interior}) {
        grade_->apply(plain_, graph.elements, evaluation.descriptors, begin, end, result.grades);
      }
    });
  }

  void differentiate(const ictp_graph& graph, int threads, const double* energy_weights,
                     const void* gradient_weights, void* vector_gradients,
                     const TableSet& table_gradients) override {
    prepare(graph, {}, threads);
    std::vector<Packed<Real>*> learned;
    for (auto& layer : layers_) std::ranges::copy(layer.learned(), std::back_inserter(learned));
    for (auto* table : learned) table->count_threads(threads);
    in_parallel(threads, [&](int64_t thread) {
      for (auto* table : learned) table->clear_gradient(thread);
    });
    Evaluation<Real> evaluation{dual_, tables_, graph, static_cast<Real*>(vector_gradients)};
    evaluation.tangents = static_cast<const Real*>(gradient_weights);
    evaluation.energy_weights = energy_weights;
    run(evaluation, {});
    in_parallel(threads, [&](int64_t thread) {
      for (auto* table : learned) table->store_gradient(table_gradients, thread, threads);
    });
  }

 private:
  // Beyond it, the first layer's convolution is evaluated again rather than stored.
  static constexpr size_t kMostStoredBytes = size_t{64} << 20;

  struct Features {
    AlignedBuffer<Real> sent, kept;
  };

  int descriptor_width() const { return layers_.size() * layers_[0].messages.channels; }

  const Layer<Real>& layer_at(int64_t index) const {
    require(0 <= index && index < std::ssize(layers_), "the model has no such layer");
    return layers_[index];
  }

  static bool all_below(const int32_t* indices, int64_t count, int64_t limit) {
    uint32_t outside = 0;
    for (int64_t i = 0; i < count; ++i) outside |= uint32_t(indices[i]) >= uint32_t(limit);
    return !outside;
  }

  static void check_graph(const ictp_graph& graph, int64_t threads) {
    require(threads >= 1, "the thread count must be at least 1");
    require(graph.atoms <= INT32_MAX, "a graph can have at most 2^31 - 1 atoms");
    require(0 <= graph.centres && graph.centres <= graph.atoms,
            "the graph has more centres than atoms");
    require(
        graph.offsets[0] == 0 && std::is_sorted(graph.offsets, graph.offsets + graph.centres + 1),
        "the edge offsets do not ascend from 0");
    require(all_below(graph.senders, graph.offsets[graph.centres], graph.atoms),
            "a sender is out of range");
  }

  void prepare(const ictp_graph& graph, const Exchange& exchange, int64_t threads) {
    check_graph(graph, threads);
    require(exchange.exists() || graph.centres == graph.atoms || layers_.size() == 1,
            "the graph has ghosts but no halo");
    require(all_below(graph.elements, graph.atoms, tables_.elements),
            "an element index is out of range");
    require(0 <= exchange.boundary() && exchange.boundary() <= graph.centres,
            "the boundary is not a part of the centres");
    const int64_t inner = graph.offsets[exchange.boundary()];
    require(
        exchange.boundary() == graph.centres || !exchange.exists() ||
            all_below(graph.senders + inner, graph.offsets[graph.centres] - inner, graph.centres),
        "a centre outside the boundary has a ghost for a neighbour");
    workers_.resize(threads);
    each_worker([&](Worker<Real>& worker) {
      worker.thread = &worker - workers_.data();
      worker.share.assign(graph, exchange.boundary(), worker.thread, threads);
    });
  }

  // Its cost must not grow with the atoms that are neither centres nor senders.
  void step(const ictp_request& request, const ictp_result& result) {
    const ictp_graph& graph = *request.graph;
    const ictp_layer_step& step = *request.step;
    const Layer<Real>& layer = layer_at(step.layer);
    const int64_t threads = request.threads ? request.threads : 1;
    check_graph(graph, threads);
    uint32_t highest = 0;
    for (int64_t edge = 0; edge < graph.offsets[graph.centres]; ++edge) {
      highest = std::max<uint32_t>(highest, graph.elements[graph.senders[edge]]);
    }
    require(highest < uint32_t(tables_.elements) &&
                all_below(graph.elements, graph.centres, tables_.elements),
            "an element index is out of range");
    const auto is_row = [](const void* at) { return at && uintptr_t(at) % 64 == 0; };
    require(result.energies && (layer.last || (is_row(step.next_sent) && is_row(step.next_kept))) &&
                (layer.first || (is_row(step.sent) && is_row(step.kept) && step.readouts)),
            "an array of the layer step is missing or not aligned");

    Evaluation<Real> evaluation{plain_, tables_, graph, nullptr};
    evaluation.energies = result.energies, evaluation.energies_only = true;
    evaluation.layers = layers_.size();
    Number* sums = evaluation.readouts = readouts_.zeros(graph.centres);
    for (int64_t i = 0; i < graph.centres && !layer.first; ++i) sums[i].value = step.readouts[i];
    const auto reals = [](const void* at) { return static_cast<Real*>(const_cast<void*>(at)); };
    const Pass<Real> pass{evaluation,
                          layer,
                          int(step.layer),
                          reals(step.sent),
                          reals(step.kept),
                          reals(step.next_sent),
                          reals(step.next_kept),
                          nullptr};
    workers_.resize(threads);
    each_worker([&](Worker<Real>& worker) {
      const int64_t part = worker.thread = &worker - workers_.data();
      worker.share.turn_to({graph.centres * part / threads, graph.centres * (part + 1) / threads});
      worker.forward(pass);
    });
    for (int64_t i = 0; i < graph.centres && !layer.last; ++i) result.energies[i] = sums[i].value;
  }

  template <class Body>
  void each_worker(Body body) {
    in_parallel(workers_.size(), [&](int64_t thread) { body(workers_[thread]); });
  }

  void merge_gradients(Range atoms) {
    each_worker([&](Worker<Real>& worker) {
      for (const auto& other : workers_) worker.share.merge(other.share, atoms);
    });
  }

  // The steps of run_layers.
  struct Steps {
    CpuModel& model;
    const Evaluation<Real>& evaluation;
    Exchange& exchange;

    // What the sweep makes for the next one.
    Features& made(Sweep sweep) const {
      return sweep.backward ? model.gradients_[sweep.layer % 2] : model.features_[sweep.layer + 1];
    }
    int64_t copies(Sweep sweep) const {
      return evaluation.kernels.parts * (sweep.backward ? evaluation.seeds : 1);
    }
    int64_t width(Sweep sweep) const {
      return model.layers_[sweep.sent_layer()].received.width() * copies(sweep);
    }

    bool pulls_back(Sweep sweep) const { return sweep.backward && !evaluation.energies_only; }

    void begin(Sweep sweep) const {
      if (sweep.sent_layer() == 0 || sweep.backward != pulls_back(sweep)) return;
      const int64_t kept = model.layers_[sweep.sent_layer()].residual.width();
      made(sweep).kept.reserve(evaluation.graph.centres * kept * copies(sweep));
      Real* rows = made(sweep).sent.reserve(evaluation.graph.atoms * width(sweep));
      if (!sweep.backward) return;
      model.each_worker([&](Worker<Real>& worker) { worker.share.start(rows, width(sweep)); });
    }

    void work(Sweep sweep, Part part) const {
      constexpr int64_t kPolled = 80;  // centres; messages move only while someone asks for them
      if (part.is_boundary && exchange.boundary() == 0) return;
      const bool polls = exchange.is_under_way() && exchange.boundary() > 0;
      Features &below = model.features_[sweep.layer],
               &above = sweep.backward ? model.gradients_[(sweep.layer + 1) % 2] : made(sweep);
      const Pass<Real> pass{evaluation,        model.layers_[sweep.layer], sweep.layer,
                            below.sent.data(), below.kept.data(),          above.sent.data(),
                            above.kept.data(), made(sweep).kept.data()};
      model.each_worker([&](Worker<Real>& worker) {
        const auto [begin, end] = worker.share.interior;
        const Range all = part.is_boundary ? worker.share.boundary
                                           : Range{Part::at(part.from, begin, end),
                                                   Part::at(part.to, begin, end)};
        const bool asks = polls && worker.thread == 0;
        const int64_t step = asks ? kPolled : all.end - all.begin;
        for (int64_t first = all.begin; first < all.end; first += step) {
          worker.share.turn_to({first, std::min(first + step, all.end)});
          pulls_back(sweep) ? worker.backward(pass) : worker.forward(pass);
          if (asks) exchange.progress();
        }
      });
    }

    void send(Sweep sweep) const {
      if (!sweep.backward) return exchange.start_forward(made(sweep).sent.data(), width(sweep));
      model.merge_gradients({evaluation.graph.centres, evaluation.graph.atoms});
      exchange.start_reverse(made(sweep).sent.data(), width(sweep));
    }
    void receive(Sweep) const { exchange.finish(); }
    void end(Sweep sweep) const {
      if (pulls_back(sweep) && sweep.layer > 0)
        model.merge_gradients({0, evaluation.graph.centres});
    }
  };

  void run(Evaluation<Real> evaluation, Exchange exchange) {
    const Kernels<Real>& kernels = evaluation.kernels;
    const ictp_graph& graph = evaluation.graph;
    evaluation.layers = layers_.size();
    evaluation.readouts = readouts_.zeros(graph.centres);
    const int64_t two_body = graph.centres * layers_[0].two_body.width() * kernels.parts;
    if (layers_.size() > 1 && !evaluation.energies_only &&
        two_body * sizeof(Real) <= kMostStoredBytes) {
      evaluation.first_two_body = two_body_.reserve(two_body);
    }
    Steps steps{*this, evaluation, exchange};
    run_layers(layers_.size(), exchange.exists(), steps, evaluation.energies_only);
  }

  const Kernels<Real>&plain_, &dual_;
  ElementTables<Real> tables_;
  std::optional<Grade<Real>> grade_;
  std::vector<Layer<Real>> layers_;
  std::vector<Features> features_;   // that enter each layer
  std::vector<Features> gradients_;  // of those, for the odd and for the even layers
  std::vector<Worker<Real>> workers_;
  AlignedBuffer<Number> readouts_;
  AlignedBuffer<Real> descriptors_, two_body_;
};

}  // namespace ictp
