// A layer's product program, checked and laid out for the forward and the backward pass.
#pragma once

#include <cmath>

#include "kernels.h"
#include "tables.h"

namespace ictp {

template <class Real>
class Program {
 public:
  // `outputs` is kAny for the separate products of coupled channels.
  Program(const TableSet& tables, const std::string& prefix, int inputs, int paths, int64_t outputs)
      : inputs_(inputs), paths_(paths) {
    const auto terms = tables.get<int64_t>(prefix + "terms", {kAny, 3});
    const auto coefficients = tables.get<Real>(prefix + "coefficients", {terms.shape[0]});
    const auto stages = tables.get<int64_t>(prefix + "stages", {kAny, 2});
    const std::string fault = "the product program of " + prefix + " is inconsistent";
    const int64_t first = 1 + inputs + paths, slots = stages.data[stages.size() - 2];
    if (outputs == kAny && stages.shape[0] > 1) outputs = slots - stages.data[stages.size() - 4];
    require(stages.data[0] == first && outputs > 0 && slots >= first + outputs &&
                slots <= first + terms.size() && terms.size() < INT32_MAX / 4,
            fault);
    slots_ = slots, outputs_ = outputs;

    std::vector<std::vector<ProgramTerm<Real>>> rows(2 * slots);
    for (int64_t i = 0; i < terms.shape[0]; ++i) {
      const int64_t* term = terms.data + 3 * i;
      const int64_t ready = std::min(term[0], slots - outputs);
      require(first <= term[0] && term[0] < slots && 0 <= std::min(term[1], term[2]) &&
                  std::max(term[1], term[2]) < ready,
              fault);
      const int32_t result = term[0], left = term[1], right = term[2];
      const Real coefficient = coefficients.data[i];
      rows[result].push_back({left, right, coefficient});
      rows[slots + left].push_back({slots_ + result, right, coefficient * (left == right ? 2 : 1)});
      if (left != right) rows[slots + right].push_back({slots_ + result, left, coefficient});
    }

    for (int slot = first; slot < slots; ++slot) forward_.add(slot, rows[slot]);
    for (int slot = first; slot < slots - outputs; ++slot) backward_.add(slot, rows[slot]);
    const auto add_gradient = [&](int slot) { backward_.add(slots + slot, rows[slots + slot]); };
    for (int slot = slots - outputs - 1; slot >= first; --slot) add_gradient(slot);
    for (int slot = 1; slot < first; ++slot) add_gradient(slot);  // the weights come last
  }

  // Looks among the plain kernels for code that was compiled from the same terms.
  void find_compiled(const TableSet& tables, const std::string& prefix,
                     const Kernels<Real>& plain) {
    const auto terms = tables.get<int64_t>(prefix + "terms", {kAny, 3});
    const auto coefficients = tables.get<Real>(prefix + "coefficients", {terms.shape[0]});
    for (const CompiledProduct<Real>& code : plain.compiled_products) {
      bool same = code.inputs == inputs_ && code.paths == paths_ && code.outputs == outputs_ &&
                  code.term_count == terms.shape[0];
      for (int i = 0; same && i < code.term_count; ++i) {
        const auto& [result, left, right, coefficient] = code.terms[i];
        const int64_t* term = terms.data + 3 * i;
        same = term[0] == result && term[1] == left && term[2] == right &&
               std::abs(coefficients.data[i] - Real(coefficient)) < 1e-14;
      }
      if (same) compiled_ = &code - plain.compiled_products;
    }
  }

  void run(const Kernels<Real>& kernels, const ProductTask<Real>& task, bool backward) const {
    if (compiled_ >= 0 && kernels.compiled_products[compiled_].forward) {
      const CompiledProduct<Real>& code = kernels.compiled_products[compiled_];
      (backward ? code.backward : code.forward)(task);
    } else {
      (backward ? kernels.product_backward : kernels.product_forward)(task);
    }
  }

  int outputs() const { return outputs_; }

  // The rank of each separate product, which the tables do not state. Factors that are symmetric
  // about the z axis have only their middle component, m = 0, and so has their product.
  std::vector<int> product_ranks() const {
    std::vector<bool> axial(slots_);
    axial[0] = true;
    for (int l = 0; l * l < inputs_; ++l) axial[1 + l * l + l] = true;
    const auto* term = forward_.terms.data();
    for (const ProgramRow& row : forward_.rows) {
      for (; term != forward_.terms.data() + row.end; ++term) {
        if (axial[term->left] && axial[term->right]) axial[row.slot] = true;
      }
    }
    std::vector<int> ranks;
    for (int slot = slots_ - outputs_; slot < slots_; slot += 2 * ranks.back() + 1) {
      ranks.push_back(std::find(axial.begin() + slot, axial.end(), true) - axial.begin() - slot);
    }
    return ranks;
  }

  int64_t scratch_vectors() const { return int64_t(2) * slots_ * kProductGroup; }

  // A task with the program filled in, and nothing of the atoms.
  ProductTask<Real> task(bool backward, bool with_weights) const {
    const Pass& pass = backward ? backward_ : forward_;
    ProductTask<Real> task{};
    task.rows = pass.rows.data();
    task.row_count = pass.rows.size() - (backward && !with_weights ? paths_ : 0);
    task.terms = pass.terms.data();
    task.inputs = inputs_, task.paths = paths_, task.outputs = outputs_, task.slots = slots_;
    return task;
  }

 private:
  struct Pass {
    std::vector<ProgramRow> rows;
    std::vector<ProgramTerm<Real>> terms;

    void add(int32_t slot, const std::vector<ProgramTerm<Real>>& more) {
      terms.insert(terms.end(), more.begin(), more.end());
      rows.push_back({slot, static_cast<int32_t>(terms.size())});
    }
  };

  int32_t inputs_, paths_, outputs_, slots_;
  Pass forward_, backward_;
  int compiled_ = -1;  // its place among the kernels' compiled products
};

}  // namespace ictp
