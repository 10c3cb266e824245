// All that Monte Carlo knows of the engine that evaluates its trials.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "common/engine.h"

namespace ictp {

// Sends a few rows of own atoms to the ranks that hold them as remote rows.
class RowPost {
 public:
  using Receiver = std::function<void(int32_t row, int32_t trial, const void* content)>;

  virtual ~RowPost() = default;
  virtual const HaloPlan& plan() const = 0;
  // All ranks begin and deliver together. In between, each may add each atom once.
  virtual void begin(int64_t bytes) = 0;
  virtual void add(int32_t atom, int32_t trial, const void* content) = 0;
  virtual void deliver(const Receiver& receive) = 0;
};

// One of this rank's atoms, and the element that a trial gives it.
struct Change {
  int32_t atom, element, trial;
};

// Keeps every atom's features and energy, and evaluates only the atoms that a trial reaches. The
// trials of a batch must be so far apart that no atom feels two. All ranks make the same calls.
// Energies are in eV, and each rank gives those of its own atoms.
class TrialEngine {
 public:
  virtual ~TrialEngine() = default;
  // Evaluates all atoms where they are. The post must last until the next start.
  virtual void start(const Atoms& atoms, RowPost& post) = 0;
  // Makes a batch's changes, and adds to each trial's entry how the energies near its atoms change.
  virtual void try_inner(const std::vector<Change>& changes, double* by_trial) = 0;
  // Adds the rest, which is that of the atoms one cutoff farther out, for the trials that passed.
  virtual void try_outer(const std::vector<char>& passed, double* by_trial) = 0;
  // Takes back the trials that are not accepted.
  virtual void settle(const std::vector<char>& accepted) = 0;
  virtual std::string name() const = 0;
  virtual int64_t bytes() const = 0;
};

}  // namespace ictp
