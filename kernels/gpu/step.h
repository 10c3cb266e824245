// One evaluation on the device, and the working memory that is kept for the next.
#pragma once

#include <deque>
#include <exception>

#include "blueprint.h"
#include "graph.h"
#include "ictp_schedule.h"

namespace ictp::gpu {

template <class Real>
class Step {
 public:
  Step(const Blueprint& blueprint, Queue& queue, const Array& tables, int64_t workspace)
      : blueprint_(blueprint), queue_(queue), tables_(tables), workspace_(workspace) {
    for (size_t layer = 0; layer <= blueprint.layers.size(); ++layer) {
      sent_.emplace_back(queue), kept_.emplace_back(queue);
    }
  }

  // Throws only if it cannot make an exchange. Any other failure is kept for `finish`.
  void sweep(const ictp_device_neighbours* list, const double* positions, const int32_t* elements,
             const ictp_device_halo* halo, bool graded) {
    failure_ = nullptr, halo_ = halo, graded_ = graded;
    if (list) sent_count_ = list->sent_count, remote_count_ = list->rows - list->centres;
    attempt([&] {
      require(!graded_ || blueprint_.has_grade, "this model has no extrapolation grade");
      require(halo || remote_count_ == 0 || blueprint_.layers.size() == 1,
              "other ranks' atoms need a halo");
      if (list) graph_.take_list(*list);
      graph_.select(tables_, positions, elements, blueprint_.element_energies.size());
      reserve();
      graph_.sort(block_, halo ? Part::at(1, graph_.boundary, graph_.centres) : graph_.centres);
    });
    blocks_ = 0;
    run_layers(blueprint_.layers.size(), halo, *this);
  }

  void finish(const int32_t* elements, const ictp_device_results& results) {
    if (failure_) std::rethrow_exception(failure_);
    fetch(elements, results);
  }

  // The steps of run_layers.
  void begin(Sweep sweep) {
    if (!sweep.backward || sweep.layer == 0) return;
    attempt([&] { made(sweep).clear(graph_.rows, row_bytes(sweep.layer)); });
  }

  void work(Sweep sweep, Part part) {
    const int boundary = graph_.boundary, centres = graph_.centres;
    if (part.is_boundary) return work_on(sweep, 0, boundary);
    if (!halo_) return work_on(sweep, boundary, centres);
    for (int half = part.from; half < part.to; ++half) {
      work_on(sweep, Part::at(half, boundary, centres), Part::at(half + 1, boundary, centres));
    }
  }

  void send(Sweep sweep) {
    const int layer = sweep.sent_layer();
    const int64_t bytes = row_bytes(layer);
    own_rows_.resize(sent_count_ * width(layer)), remote_rows_.resize(remote_count_ * width(layer));
    attempt([&] {
      packed_.reserve(sent_count_ * bytes);
      if (sweep.backward)
        return made(sweep).read(graph_.centres * bytes, remote_rows_.data(), remote_count_ * bytes);
      graph_.pack(width(layer), made(sweep), packed_);
      packed_.read(0, own_rows_.data(), sent_count_ * bytes);
    });
    require(halo_->start(halo_->context, sweep.backward, own_rows_.data(), remote_rows_.data(),
                         bytes) == 0,
            "the exchange with other ranks failed");
  }

  void receive(Sweep sweep) {
    const int64_t bytes = row_bytes(sweep.sent_layer());
    require(halo_->finish(halo_->context) == 0, "the exchange with other ranks failed");
    attempt([&] {
      if (!sweep.backward)
        return made(sweep).write(graph_.centres * bytes, remote_rows_.data(),
                                 remote_count_ * bytes);
      packed_.write(0, own_rows_.data(), sent_count_ * bytes);
      graph_.add_packed(width(sweep.layer), packed_, made(sweep));
    });
  }

  void end(Sweep) {}

  void describe(ictp_device_statistics& statistics) const {
    statistics.workspace_bytes = scratch_.bytes() + by_edge_.bytes();
    statistics.host_bytes =
        graph_.host_bytes() +
        sizeof(Real) * (own_rows_.capacity() + remote_rows_.capacity() + fetched_.capacity());
    statistics.blocks = blocks_;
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

  int width(int layer) const { return blueprint_.layers[layer].sent; }
  int row_bytes(int layer) const { return width(layer) * sizeof(Real); }

  void reserve() {
    // The default fills a large GPU several times over, and stays a small part of a large system.
    constexpr int64_t kLeastWorkspace = int64_t(256) << 20, kWorkspacePerAtom = 512;
    const int64_t centres = graph_.centres, size = sizeof(Real);
    int64_t handed = 0;
    for (size_t layer = 1; layer < blueprint_.layers.size(); ++layer) {
      sent_[layer].reserve(int64_t(graph_.rows) * row_bytes(layer));
      kept_[layer].reserve(centres * blueprint_.layers[layer].kept * size);
      handed = std::max(handed, int64_t(graph_.capacity) * row_bytes(layer));
    }
    const int64_t workspace =
        workspace_ ? workspace_ : std::max(kLeastWorkspace, kWorkspacePerAtom * centres);
    const int64_t most =
        std::max<int64_t>(workspace / (handed + blueprint_.scratch_width * size), 1);
    const int64_t blocks = std::max<int64_t>((centres + most - 1) / most, 1);
    block_ = std::max<int64_t>((centres + blocks - 1) / blocks, 1);
    scratch_.reserve(block_ * blueprint_.scratch_width * size);
    by_edge_.reserve(block_ * handed);
    readouts_.reserve(centres * size), energies_.reserve(centres * size);
    if (graded_)
      descriptors_.reserve(centres * blueprint_.descriptor_width * size),
          grades_.reserve(centres * size);
  }

  Array& made(Sweep sweep) {
    return sweep.backward ? by_sent_[sweep.layer % 2] : sent_[sweep.layer + 1];
  }

  void work_on(Sweep sweep, int begin, int end) {
    attempt([&] {
      for (int first = begin; first < end; first += block_)
        run_block(sweep, first, std::min(block_, end - first));
    });
  }

  void run_block(Sweep sweep, int first, int count) {
    const int layer = sweep.layer;
    const Array& above = sweep.backward ? by_sent_[(layer + 1) % 2] : made(sweep);
    launch("convolve_", layer, first, count, above);
    if (!sweep.backward) return launch("update_", layer, first, count, above);
    launch("update_backward_", layer, first, count, above);
    launch("convolve_backward_", layer, first, count, above);
    if (layer > 0) return graph_.gather(first, count, width(layer), by_edge_, made(sweep));
    ++blocks_;
    if (graded_)
      queue_.launch("grade_atoms", count,
                    {tables_, graph_.elements, first, descriptors_, scratch_, grades_});
  }

  void launch(const char* kernel, int layer, int first, int count, const Array& above) {
    queue_.launch(
        kernel + std::to_string(layer), count,
        {tables_, graph_.elements, graph_.counts, graph_.senders, graph_.vectors, graph_.gradients,
         graph_.capacity, first, scratch_, by_edge_, sent_[layer], kept_[layer], above,
         kept_[layer + 1], readouts_, energies_, descriptors_, graded_});
  }

  const Real* download(const Array& array, int64_t count) {
    if (std::ssize(fetched_) < count) fetched_.resize(count);
    array.read(0, fetched_.data(), count * sizeof(Real));
    return fetched_.data();
  }

  template <int kWidth>
  void fetch_rows(const Array& array, int rows, double* target) {
    const Real* values = download(array, int64_t(rows) * kWidth);
    for (int64_t row = 0; row < rows; ++row, values += kWidth) {
      std::copy_n(values, kWidth, target + int64_t(graph_.atom_of_row[row]) * kWidth);
    }
  }

  void fetch(const int32_t* elements, const ictp_device_results& results) {
    graph_.assemble(results.row_virials, forces_, virials_, group_virials_);
    fetch_rows<1>(energies_, graph_.centres, results.energies);
    for (int i = 0; i < graph_.centres; ++i)
      results.energies[i] += blueprint_.element_energies[elements[i]];
    fetch_rows<3>(forces_, graph_.rows, results.forces);
    if (results.row_virials) fetch_rows<9>(virials_, graph_.rows, results.row_virials);
    if (results.grades) fetch_rows<1>(grades_, graph_.centres, results.grades);
    const int64_t count = int64_t(9) * queue_.groups_for(graph_.rows);
    const Real* shares = download(group_virials_, count);
    std::fill_n(results.virial, 9, 0.0);
    for (int64_t i = 0; i < count; ++i) results.virial[i % 9] += shares[i];
  }

  const Blueprint& blueprint_;
  Queue& queue_;
  const Array& tables_;
  int64_t workspace_, sent_count_ = 0, remote_count_ = 0;
  int block_ = 1;  // centres
  int blocks_ = 0;
  bool graded_ = false;
  const ictp_device_halo* halo_ = nullptr;
  std::exception_ptr failure_;
  Graph<Real> graph_{queue_};
  std::deque<Array> sent_, kept_;  // that enter each layer. The gradient of `kept` replaces it
  Array by_sent_[2] = {queue_, queue_};  // for the even and for the odd layers
  Array scratch_{queue_}, by_edge_{queue_}, packed_{queue_}, readouts_{queue_},
      descriptors_{queue_};
  Array energies_{queue_}, grades_{queue_}, forces_{queue_}, virials_{queue_},
      group_virials_{queue_};
  std::vector<Real> own_rows_, remote_rows_, fetched_;
};

}  // namespace ictp::gpu
