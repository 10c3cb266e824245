// One evaluation on the device, and the working memory that is kept for the next.
#pragma once

#include <deque>
#include <exception>
#include <utility>

#include "blueprint.h"
#include "graph.h"
#include "ictp_schedule.h"
#include "messages.h"

namespace ictp::gpu {

template <class Real>
class Step {
 public:
  Step(const Blueprint& blueprint, Queue& queue, const Array& tables, int64_t workspace)
      : blueprint_(blueprint), queue_(queue), tables_(tables), workspace_(workspace) {
    for (size_t layer = 0; layer <= blueprint.layers.size(); ++layer) {
      sent_.emplace_back(queue), kept_.emplace_back(queue);
    }
    for (const Blueprint::Widths& layer : blueprint.layers) widest_ = std::max(widest_, layer.sent);
  }

  void search(const ictp_device_search& search) {
    has_list_ = false;
    graph_.search(search);
  }

  // Throws only if it cannot make an exchange. Any other failure is kept for `finish`.
  void start(const ictp_device_neighbours* list, const double* positions, const int32_t* elements,
             const ictp_device_halo* halo, const ictp_device_results& results) {
    require(list || has_list_,
            "the first step, and one after a search or a failure, needs a neighbour list");
    failure_ = nullptr, halo_ = halo, graded_ = results.grades;
    seeds_ = results.moments ? kSeeds : 1;
    most_seeds_ = std::max(most_seeds_, seeds_);
    if (list) messages_.take_counts(*list), has_list_ = true;
    messages_.reserve_host(most_seeds_ * widest_);
    attempt([&] {
      require(!graded_ || blueprint_.has_grade, "this model has no extrapolation grade");
      require(halo || !messages_.has_remote_rows() || blueprint_.layers.size() == 1,
              "other ranks' atoms need a halo");
      if (list) graph_.take_list(*list), messages_.take_places(*list);
      graph_.select(tables_, positions, elements, blueprint_.element_energies.size());
      reserve();
    });
    run_layers(blueprint_.layers.size(), halo, *this);
    attempt([&] {
      for (int seed = seeds_ - 1; seed >= 0; --seed) {  // the virials are those of the last
        graph_.assemble(gradients(seed), results.row_virials && seed == 0, forces_[seed], virials_,
                        group_virials_);
        forces_[seed].download();
      }
      group_virials_.download();
      if (results.row_virials) virials_.download();
      if (results.grades) grades_.download();
    });
    is_started_ = true;
  }

  // The energies are ready first, so the host takes them while the device works on the forces.
  void finish(const int32_t* elements, const ictp_device_results& results) {
    require(std::exchange(is_started_, false), "no step has been started");
    if (failure_) std::rethrow_exception(failure_);
    queue_.wait(Stream::kHalo);
    const Real* energies = energies_.host();
    for (int row = 0; row < graph_.centres; ++row) {
      const int atom = graph_.atom_of_row[row];
      results.energies[atom] = energies[row] + blueprint_.element_energies[elements[atom]];
    }
    queue_.wait(Stream::kWork);
    hand_over<3>(forces_[0], graph_.rows, results.forces);
    for (int seed = 1; seed < seeds_; ++seed)
      hand_over<3>(forces_[seed], graph_.rows, results.moments + (seed - 1) * 3 * graph_.atoms);
    if (results.row_virials) hand_over<9>(virials_, graph_.rows, results.row_virials);
    if (results.grades) hand_over<1>(grades_, graph_.centres, results.grades);
    std::fill_n(results.virial, 9, 0.0);
    for (int64_t at = 0; at < group_virials_.size(); at += 9) {
      for (int k = 0; k < 9; ++k) results.virial[k] += group_virials_.host()[at + k];
    }
  }

  void read_descriptors(Real* by_atom) {
    require(graded_ && has_list_, "descriptors follow a step with grades");
    const int64_t layers = blueprint_.layers.size(), channels = blueprint_.latent_channels;
    std::vector<Real> padded(int64_t{graph_.centres} * blueprint_.descriptor_width);
    descriptors_.read(padded.data(), padded.size() * sizeof(Real));
    queue_.wait(Stream::kWork);
    for (int64_t run = 0; run < graph_.centres * layers; ++run) {
      std::copy_n(padded.data() + run * (blueprint_.descriptor_width / layers), channels,
                  by_atom + (graph_.atom_of_row[run / layers] * layers + run % layers) * channels);
    }
  }

  // The steps of run_layers.
  void begin(Sweep sweep) {
    if (!sweep.backward || sweep.layer == 0) return;
    attempt([&] {
      for (int seed = 0; seed < seeds_; ++seed)
        made(sweep, seed).clear(graph_.rows, width(sweep.layer) * sizeof(Real));
    });
  }

  void work(Sweep sweep, Part part) {
    const int boundary = graph_.boundary, centres = graph_.centres;
    const int first = part.is_boundary ? 0 : Part::at(part.from, boundary, centres);
    const int end = part.is_boundary ? boundary : Part::at(part.to, boundary, centres);
    attempt([&] {
      for (const Block& block : graph_.blocks) {
        if (block.first >= first && block.first < end) run_block(sweep, block);
      }
    });
  }

  void send(Sweep sweep) {
    attempt([&] { messages_.send(sweep.backward, width(sweep.sent_layer()), all_made(sweep)); });
  }

  // The host waits only now, when the device has been given the interior to work on.
  void receive(Sweep sweep) {
    const std::span<const Array> arrays = all_made(sweep);
    attempt([&] { messages_.wait_for_sent(); });
    messages_.exchange(*halo_, sweep.backward, arrays.size() * width(sweep.sent_layer()));
    attempt([&] { messages_.receive(sweep.backward, width(sweep.sent_layer()), arrays); });
  }

  void end(Sweep sweep) {
    if (!sweep.backward || !is_last(sweep.layer)) return;
    attempt([&] { queue_.order(Stream::kWork, Stream::kHalo), energies_.download(Stream::kHalo); });
  }

  void describe(ictp_device_statistics& statistics) const {
    statistics.workspace_bytes = scratch_.bytes() + by_edge_.bytes() + kept_[0].bytes();
    statistics.host_bytes += graph_.host_bytes();
    statistics.blocks = graph_.blocks.size();
  }

 private:
  // After a failure the device is left alone, but the exchanges go on, since other ranks wait.
  template <class Work>
  void attempt(Work work) {
    try {
      if (!failure_) work();
    } catch (...) {
      failure_ = std::current_exception();
    }
  }

  bool is_last(int layer) const { return layer + 1 == std::ssize(blueprint_.layers); }
  int width(int layer) const { return blueprint_.layers[layer].sent; }

  void reserve() {
    // A GPU with more memory has more multiprocessors, which a block must fill many times over.
    constexpr int64_t kLeastWorkspace = int64_t(256) << 20, kShareOfMemory = 64;
    const int64_t centres = graph_.centres, rows = graph_.rows, size = sizeof(Real);
    const int layers = blueprint_.layers.size();
    const int middle = halo_ ? Part::at(1, graph_.boundary, centres) : centres;
    graph_.divide(
        {graph_.boundary, middle, graph_.centres},
        workspace_ ? workspace_ : std::max(kLeastWorkspace, queue_.capacity / kShareOfMemory),
        blueprint_.scratch_width * size, widest_ * size);
    int64_t teams = 0, edges = 0, widest[2] = {};
    for (const Block& block : graph_.blocks) {
      teams = std::max<int64_t>(teams, block.end - block.first + queue_.teams_in_group() - 1);
      edges = std::max<int64_t>(edges, block.edges);
    }
    scratch_.reserve(teams * blueprint_.scratch_width * size);
    by_edge_.reserve(edges * widest_ * size);

    // Keeping the first layer's convolution saves a tenth of the work, while memory is plentiful.
    const int64_t two_body = centres * blueprint_.two_body_width * size;
    keeps_two_body_ = layers > 1 && two_body <= (workspace_ ? workspace_ : queue_.capacity / 32);
    kept_[0].reserve(keeps_two_body_ ? two_body : 0);
    for (int layer = 1; layer < layers; ++layer) {
      sent_[layer].reserve(rows * width(layer) * size);
      kept_[layer].reserve(centres * blueprint_.layers[layer].kept * size);
      widest[layer % 2] = std::max<int64_t>(widest[layer % 2], width(layer));
    }
    for (int seed = 0; seed < most_seeds_; ++seed) {
      for (const int parity : {0, 1}) by_sent_[parity][seed].reserve(rows * widest[parity] * size);
    }
    messages_.reserve_device();
    if (seeds_ > 1) clear_moments();
    readouts_.reserve(centres * size), energies_.resize(centres);
    // Once made, they stay: grades are mostly asked for every few steps.
    if (graded_ || descriptors_.bytes())
      descriptors_.reserve(centres * blueprint_.descriptor_width * size), grades_.resize(centres);
  }

  // Once made, these arrays stay: moments are mostly asked for every few steps.
  void clear_moments() {
    const auto zero = [&](Array& array, int64_t rows, int width) {
      array.reserve(rows * width * sizeof(Real)), array.clear(rows, width * sizeof(Real));
    };
    int kept = 0;
    for (const Blueprint::Widths& layer : blueprint_.layers) kept = std::max(kept, layer.kept);
    zero(no_readouts_, graph_.centres, 1);
    for (int axis = 0; axis < 3; ++axis) {
      zero(edge_moments_[axis], graph_.edges(), 3);
      for (const int parity : {0, 1}) zero(kept_moments_[parity][axis], graph_.centres, kept);
    }
  }

  const Array& gradients(int seed) const {
    return seed ? edge_moments_[seed - 1] : graph_.gradients;
  }
  Array& made(Sweep sweep, int seed = 0) {
    return sweep.backward ? by_sent_[sweep.layer % 2][seed] : sent_[sweep.layer + 1];
  }
  std::span<const Array> all_made(Sweep sweep) {
    return {&made(sweep), size_t(sweep.backward ? seeds_ : 1)};
  }

  // The gradient overwrites the stored two-body features, so the moments go first.
  void run_block(Sweep sweep, const Block& block) {
    const int layer = sweep.layer;
    if (!sweep.backward) {
      return launch("convolve_", sweep, block, 0), launch("update_", sweep, block, 0);
    }
    for (int seed = is_last(layer) ? 0 : seeds_ - 1; seed >= 0; --seed) {
      if (layer > 0 || !keeps_two_body_) launch("convolve_", sweep, block, seed);
      launch("update_backward_", sweep, block, seed);
      launch("convolve_backward_", sweep, block, seed);
      if (layer > 0) graph_.gather(block, width(layer), by_edge_, made(sweep, seed));
    }
    for (int seed = 1; seed < seeds_ && layer > 0; ++seed)
      graph_.gather_moments(block, width(layer), seed - 1, by_edge_, made(sweep, seed));
    if (graded_ && layer == 0) {
      queue_.launch_teams(
          "grade_atoms", block.end - block.first,
          {tables_, graph_.elements, block.first, block.end, descriptors_, scratch_, grades_});
    }
  }

  void launch(const char* kernel, Sweep sweep, const Block& block, int seed) {
    enum { kNotStored, kStored, kStoredAndSpared };  // as gpu/source/layer.cl reads them
    const int layer = sweep.layer;
    const Array& above = sweep.backward ? by_sent_[(layer + 1) % 2][seed] : made(sweep);
    const auto kept = [&](int at) -> const Array& {
      return seed && at ? kept_moments_[at % 2][seed - 1] : kept_[at];
    };
    const int two_body = !keeps_two_body_ ? kNotStored : seed ? kStoredAndSpared : kStored;
    queue_.launch_teams(kernel + std::to_string(layer), block.end - block.first,
                        {tables_, graph_.elements, graph_.offsets, graph_.senders, graph_.vectors,
                         gradients(seed), block.first, block.end, scratch_, by_edge_, sent_[layer],
                         kept(layer), above, kept(layer + 1), seed ? no_readouts_ : readouts_,
                         energies_, descriptors_, graded_, two_body});
  }

  template <int kWidth>
  void hand_over(const Mirror<Real>& by_row, int rows, double* by_atom) const {
    const Real* values = by_row.host();
    for (int64_t row = 0; row < rows; ++row, values += kWidth)
      std::copy_n(values, kWidth, by_atom + int64_t(graph_.atom_of_row[row]) * kWidth);
  }

  const Blueprint& blueprint_;
  Queue& queue_;
  const Array& tables_;
  int64_t workspace_;
  int widest_ = 0;                  // of the rows that are sent
  int seeds_ = 1, most_seeds_ = 1;  // of this step, and of any so far
  bool has_list_ = false, is_started_ = false, graded_ = false, keeps_two_body_ = false;
  const ictp_device_halo* halo_ = nullptr;
  std::exception_ptr failure_;
  Graph<Real> graph_{queue_};
  Messages<Real> messages_{queue_};
  std::deque<Array> sent_, kept_;  // that enter each layer. The gradient of `kept` replaces it
  // These two are for the even and for the odd layers.
  Array by_sent_[2][kSeeds] = {{queue_, queue_, queue_, queue_}, {queue_, queue_, queue_, queue_}};
  Array kept_moments_[2][3] = {{queue_, queue_, queue_}, {queue_, queue_, queue_}};
  Array edge_moments_[3] = {queue_, queue_, queue_}, no_readouts_{queue_};
  Array scratch_{queue_}, by_edge_{queue_}, readouts_{queue_}, descriptors_{queue_};
  Mirror<Real> forces_[kSeeds] = {queue_, queue_, queue_, queue_};
  Mirror<Real> energies_{queue_}, grades_{queue_}, virials_{queue_}, group_virials_{queue_};
};

}  // namespace ictp::gpu
