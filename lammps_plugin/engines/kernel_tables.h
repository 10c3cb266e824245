// A model's tables, as the kernels take them.
#pragma once

#include <memory>
#include <vector>

#include "file/stored_model.h"
#include "ictp_kernels.h"

namespace ictp {

struct KernelTables {
  std::vector<ictp_table> list;
  std::shared_ptr<const void> owner;  // of all that the list points to
};

// In the model's own precision, they share its memory.
KernelTables kernel_tables(std::shared_ptr<const StoredModel> model, Precision precision);

}  // namespace ictp
