#include "engines/kernel_tables.h"

#include <cstring>

namespace ictp {
namespace {

template <typename From, typename To>
std::vector<char> converted(const std::vector<char>& bytes) {
  const size_t count = bytes.size() / sizeof(From);
  std::vector<char> result(count * sizeof(To));
  for (size_t index = 0; index < count; ++index) {
    From from;
    std::memcpy(&from, &bytes[index * sizeof from], sizeof from);
    const To to = static_cast<To>(from);
    std::memcpy(&result[index * sizeof to], &to, sizeof to);
  }
  return result;
}

StoredModel in_precision(StoredModel model, Precision precision) {
  for (auto& [name, table] : model.tables) {
    if (name == "cutoff" || name == "element_energies") continue;  // float64 in every precision
    if (table.type == ICTP_FLOAT32 && precision == Precision::kFloat64) {
      table.type = ICTP_FLOAT64, table.bytes = converted<float, double>(table.bytes);
    } else if (table.type == ICTP_FLOAT64 && precision == Precision::kFloat32) {
      table.type = ICTP_FLOAT32, table.bytes = converted<double, float>(table.bytes);
    }
  }
  model.info.precision = precision;
  return model;
}

}  // namespace

KernelTables kernel_tables(std::shared_ptr<const StoredModel> model, Precision precision) {
  if (model->info.precision != precision) {
    model = std::make_shared<StoredModel>(in_precision(*model, precision));
  }
  KernelTables tables{{}, model};
  for (const auto& [name, table] : model->tables) {
    tables.list.push_back({name.c_str(), const_cast<char*>(table.bytes.data()), table.type,
                           static_cast<int32_t>(table.shape.size()), table.shape.data()});
  }
  return tables;
}

}  // namespace ictp
