// A model as a GPU takes it: the kernels' text, and all tables in one array. The text holds the
// shape of the model and none of its learned numbers, so models of one shape share their kernels.
#pragma once

#include <string>
#include <vector>

#include "devices/device.h"
#include "tables.h"

namespace ictp::gpu {

struct Blueprint {
  // The tables must be ones that the CPU engine accepts.
  explicit Blueprint(const TableSet& tables);

  // In reals, for each atom that enters a layer. Zero for the first.
  struct Widths {
    int sent, kept;
  };

  bool is_double = false, has_grade = false;
  int team = 0;               // the threads of a centre; channels are padded to a multiple
  int two_body_width = 0;     // reals of each centre in the first layer
  int latent_channels = 0;    // before they are padded
  int descriptor_width = 0;   // reals of each centre
  int64_t scratch_width = 0;  // reals of each centre of a block
  std::vector<Widths> layers;
  std::vector<double> element_energies;
  std::vector<double> values;
  std::string source;
};

}  // namespace ictp::gpu
