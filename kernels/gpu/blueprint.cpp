#include "blueprint.h"

#include <cmath>
#include <numeric>

#include "product_source.h"
#include "program.h"

namespace ictp::gpu {
namespace {

// A path's place in a row of the spline, as generate_gpu.py describes it.
struct Pack {
  int start, width, place;
};

struct Convolution {
  const char* source = nullptr;
  std::vector<Pack> packs;  // of each path
};

#include "gpu_sources.inc"

using std::to_string;

// A table of either precision.
struct Reals {
  Shape shape;
  std::vector<double> values;
};

// The macros of a piece of the text.
struct Constants {
  std::string definitions, removals;

  void set(const std::string& name, const std::string& value) {
    definitions += "#define " + name + " " + value + "\n";
    removals += "#undef " + name.substr(0, name.find('(')) + "\n";
  }
  void set(const std::string& name, int64_t value) { set(name, to_string(value)); }

  // For tensors sorted by rank: how many have rank l, how many lie below, and their components.
  void count_by_rank(const std::string& tensors, const std::string& components,
                     const std::vector<int>& counts) {
    std::string to = "(0", below = "(0", start = "(0";
    for (size_t l = 0; l < counts.size(); ++l) {
      to += " + (l == " + to_string(l) + ") * " + to_string(counts[l]);
      below += " + (l > " + to_string(l) + ") * " + to_string(counts[l]);
      start += " + (l > " + to_string(l) + ") * " + to_string(counts[l] * (2 * l + 1));
    }
    set(tensors + "_TO(l)", to + ")");
    set(tensors + "_BELOW(l)", below + ")");
    set(components + "_BELOW(l)", start + ")");
  }
};

class Drafter {
 public:
  Drafter(const TableSet& tables, Blueprint& blueprint) : tables_(tables), out_(blueprint) {
    out_.is_double = tables.find("core")->type == ICTP_FLOAT64;
    out_.has_grade = tables.find("grade.map");
    out_.element_energies = reals("element_energies").values;
    while (tables.find(prefix(layer_count_) + "paths")) ++layer_count_;
    const Shape update = reals("layers.0.update").shape;
    const int widest = std::max(update[1], update[2]);
    out_.team = widest <= 8 ? 8 : widest <= 16 ? 16 : 32;
    latent_ = padded(update[1]), width_ = padded(update[2]);
    out_.descriptor_width = layer_count_ * latent_;
    out_.scratch_width = 2 * out_.descriptor_width;
    out_.latent_channels = update[1];
    const auto paths = tables.get<int64_t>("layers.0.paths", {kAny, 3});
    max_rank_ = paths.data[paths.size() - 3];
    out_.two_body_width = (max_rank_ + 1) * (max_rank_ + 1) * latent_;
    require(max_rank_ < std::ssize(kConvolutions), "the GPU has no kernels for this max rank");
  }

  void draft() {
    Constants shared = shared_constants();
    std::string layers;
    out_.layers.push_back({0, 0});
    for (int index = 0; index < layer_count_; ++index) layers += layer(index);
    out_.layers.pop_back();
    int components = 0;
    for (const auto& widths : out_.layers) components = std::gcd(components, widths.sent / width_);
    shared.set("SENT_COMPONENTS", std::max(components, 1));
    shared.set("SCRATCH", out_.scratch_width);
    require(out_.values.size() < INT32_MAX, "the model's tables are too large for the GPU kernels");
    out_.source = shared.definitions + kDialectSource + kHarmonicsSource + kNeighboursSource +
                  kGraphSource + kEdgesSource + kAtomSource + kLongProgramSource + layers;
  }

 private:
  static std::string prefix(int layer) { return "layers." + to_string(layer) + "."; }
  int padded(int64_t count) const { return (count + out_.team - 1) / out_.team * out_.team; }

  Reals reals(const std::string& name) const {
    const ictp_table* table = tables_.find(name);
    Reals found{{table->shape, table->shape + table->dimensions}, {}};
    const auto take = [&](auto typed) {
      found.values.assign(typed.data, typed.data + typed.size());
    };
    table->type == ICTP_FLOAT32 ? take(tables_.get<float>(name, found.shape))
                                : take(tables_.get<double>(name, found.shape));
    return found;
  }

  // Makes room for a table, aligned for whole warps, and returns its offset.
  int64_t reserve(int64_t size) {
    const int64_t offset = (out_.values.size() + 31) / 32 * 32;
    out_.values.resize(offset + size);
    return offset;
  }

  int64_t append(const std::vector<double>& values) {
    const int64_t offset = reserve(values.size());
    std::copy(values.begin(), values.end(), out_.values.begin() + offset);
    return offset;
  }

  // Pads each run of `channels` values.
  std::vector<double> pad(const std::vector<double>& values, int64_t channels) const {
    std::vector<double> wide(values.size() / channels * padded(channels));
    for (size_t i = 0; i < values.size(); ++i)
      wide[i / channels * padded(channels) + i % channels] = values[i];
    return wide;
  }
  int64_t append_rows(const std::string& name) {
    const Reals table = reals(name);
    return append(pad(table.values, table.shape.back()));
  }

  // As `dense` reads a matrix.
  static int64_t place_in_matrix(int64_t row, int64_t column, int64_t columns) {
    return (row / 4 * columns + column) * 4 + row % 4;
  }

  int64_t append_spline(const std::string& name, const std::vector<Pack>& packs) {
    const Reals spline = reals(name);
    const int64_t channels = spline.shape.back(), width = padded(channels), paths = packs.size();
    const int64_t runs = spline.values.size() / channels, offset = reserve(runs * width);
    for (int64_t run = 0; run < runs; ++run) {
      const Pack& pack = packs[run % paths];
      const int64_t first = offset + (run - run % paths + pack.start) * width + pack.place;
      for (int64_t c = 0; c < channels; ++c)
        out_.values[first + c * pack.width] = spline.values[run * channels + c];
    }
    return offset;
  }

  // Defines `name` for the padded matrices in the given order, and `name`_BACK for their
  // transposes.
  void add_matrices(Constants& constants, const std::string& name, const Reals& table,
                    const std::vector<int>& order = {}) {
    const int64_t rows = table.shape.end()[-2], columns = table.shape.back();
    const int64_t count = table.values.size() / (rows * columns),
                  size = int64_t(padded(rows)) * padded(columns);
    const int64_t plain = reserve(count * size), back = reserve(count * size);
    for (int64_t matrix = 0; matrix < count; ++matrix) {
      const double* value =
          table.values.data() + (order.empty() ? matrix : order[matrix]) * rows * columns;
      for (int64_t row = 0; row < rows; ++row) {
        for (int64_t column = 0; column < columns; ++column, ++value) {
          out_.values[plain + matrix * size + place_in_matrix(row, column, padded(columns))] =
              *value;
          out_.values[back + matrix * size + place_in_matrix(column, row, padded(rows))] = *value;
        }
      }
    }
    constants.set(name, plain);
    constants.set(name + "_BACK", back);
  }

  Constants shared_constants() {
    Constants constants;
    const Reals core = reals("core");
    const int elements = core.shape[0], intervals = core.shape[2] - 3;
    const double cutoff = reals("cutoff").values[0];
    constants.set("DOUBLE_PRECISION", out_.is_double);
    constants.set("THREADS", kThreads);
    constants.set("TEAM", out_.team);
    constants.set("SQUAD", kSquad);
    constants.set("WIDTH", width_);
    constants.set("LATENT", latent_);
    constants.set("MAX_RANK", max_rank_);
    constants.set("LAYERS", layer_count_);
    constants.set("ELEMENTS", elements);
    constants.set("INTERVALS", intervals);
    constants.set("COMPONENTS(rank)", "(((rank) + 1) * ((rank) + 1))");
    constants.set("CUTOFF", append({cutoff}));
    constants.set("INTERVALS_PER_LENGTH", append({intervals / cutoff}));
    constants.set("FADE", append(reals("fade").values));
    constants.set("CORE", append(core.values));
    std::vector<double> open;
    for (int element = 0; element < elements; ++element) {
      open.insert(open.end(), {-INFINITY, INFINITY, 1, -INFINITY, 1});
    }
    constants.set("BOUND", append(tables_.find("bound") ? reals("bound").values : open));
    constants.set("HAS_GRADE", out_.has_grade);
    if (out_.has_grade) add_grade(constants);
    return constants;
  }

  void add_grade(Constants& constants) {
    const Reals centre = reals("grade.centre");
    const int64_t length = centre.shape[1], channels = length / layer_count_;
    constants.set("GRADE_CENTRE", append(pad(centre.values, channels)));
    const std::vector<double> rows = pad(reals("grade.map").values, channels);
    const int64_t width = out_.descriptor_width, count = rows.size() / width;
    const int64_t offset = reserve(count / channels * latent_ * width);
    for (int64_t row = 0; row < count; ++row) {
      const int64_t place = row / channels * latent_ + row % channels;
      for (int64_t column = 0; column < width; ++column)
        out_.values[offset + place_in_matrix(place, column, width)] = rows[row * width + column];
    }
    constants.set("GRADE_MAP", offset);
  }

  // Returns the components of the convolved features.
  int add_convolution(Constants& constants, int index, const Convolution& convolution) {
    const auto paths = tables_.get<int64_t>(prefix(index) + "paths", {kAny, 3});
    const auto rank_of = [&](int path) { return paths.data[3 * path + 2]; };
    std::vector<int> order(paths.shape[0]), counts(max_rank_ + 1);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, rank_of);
    int components = 0;
    for (int path : order) ++counts[rank_of(path)], components += 2 * rank_of(path) + 1;
    constants.count_by_rank("PATHS", "CONVOLVED", counts);
    constants.set("SPLINE", append_spline(prefix(index) + "spline", convolution.packs));
    constants.set("CONVOLVED_WIDTH", index ? width_ : latent_);
    if (index) add_matrices(constants, "MIX", reals(prefix(index) + "mix"), order);
    return components;
  }

  template <class Real>
  std::vector<int> ranks_of_products(const std::string& name) const {
    return Program<Real>(tables_, name, (max_rank_ + 1) * (max_rank_ + 1), 0, kAny).product_ranks();
  }

  ProductProgram add_products(Constants& constants, int index, int rank) {
    const std::string name = prefix(index);
    const auto terms = tables_.get<int64_t>(name + "terms", {kAny, 3});
    const auto stages = tables_.get<int64_t>(name + "stages", {kAny, 2});
    const Reals weights = reals(name + "weights"), coefficients = reals(name + "coefficients");
    const bool coupled = weights.shape.size() == 4;
    const int products = weights.shape[1], slots = stages.data[stages.size() - 2];
    const int outputs = slots - stages.data[stages.size() - 4];
    ProductProgram program{
        {}, (max_rank_ + 1) * (max_rank_ + 1), coupled ? 0 : products, outputs, slots};
    std::vector<double> listed;
    for (int64_t i = 0; i < terms.shape[0]; ++i) {
      const int result = terms.data[3 * i], left = terms.data[3 * i + 1],
                right = terms.data[3 * i + 2];
      program.terms.push_back({result, left, right, coefficients.values[i]});
      listed.insert(listed.end(),
                    {double(result), double(left), double(right), coefficients.values[i]});
    }
    require(slots < 1 << 24, "the product program is too large for the GPU kernels");
    if (program.is_long()) constants.set("TERMS", append(listed));
    constants.set("COUPLED", coupled);
    constants.set("PRODUCTS", products);
    if (coupled) {
      std::vector<int> counts(rank + 1);
      for (int l :
           out_.is_double ? ranks_of_products<double>(name) : ranks_of_products<float>(name))
        ++counts.at(l);
      constants.count_by_rank("PRODUCTS", "RESULTS", counts);
      add_matrices(constants, "WEIGHTS", weights);
    } else {
      constants.set("WEIGHTS", append_rows(name + "weights"));
    }
    return program;
  }

  std::string layer(int index) {
    const std::string name = prefix(index);
    const bool first = index == 0, last = index == layer_count_ - 1;
    const Reals update = reals(name + "update"), readout = reals(name + "readout");
    const int rank = update.shape[0] - 1, features = (rank + 1) * (rank + 1);
    const Blueprint::Widths entering = out_.layers.back();
    Constants constants;
    constants.set("OF_LAYER(name)", "name##_" + to_string(index));
    constants.set("LAYER", index);
    constants.set("FIRST", first);
    constants.set("LAST", last);
    constants.set("RANK", rank);
    constants.set("SENT_WIDTH", entering.sent);
    constants.set("RESIDUAL_WIDTH", entering.kept);
    const int input_rank = first ? 0 : std::lround(std::sqrt(entering.sent / width_)) - 1;
    const Convolution& convolution = kConvolutions[max_rank_][input_rank];
    const int convolved = add_convolution(constants, index, convolution);
    const ProductProgram program = add_products(constants, index, rank);
    add_matrices(constants, "UPDATE", update);
    if (first) constants.set("BIAS", append_rows(name + "bias"));
    int kept = 0;
    if (last) {
      add_matrices(constants, "READOUT", readout);
      constants.set("LAST_WEIGHTS", append_rows(name + "output"));
      constants.set("HIDDEN_WIDTH", padded(readout.shape[1]));
    } else {
      const Reals keep = reals(name + "keep");
      kept = keep.shape[1] * keep.shape[1];
      constants.set("KEPT_RANK", keep.shape[1] - 1);
      add_matrices(constants, "KEEP", keep);
      add_matrices(constants, "SEND", reals(name + "send"));
      constants.set("READOUT", append(pad(readout.values, readout.shape[0])));
    }
    out_.layers.push_back({features * width_, kept * width_});

    int64_t used = 0;
    const auto take = [&](const char* part, int64_t size) {
      constants.set(part, used), used += size;
    };
    take("CONVOLVED",
         first ? 0 : convolved * width_);  // the first layer's are its two-body features
    take("TWO_BODY", program.inputs * latent_);
    take("RESULTS", program.weights ? 0 : program.outputs * latent_);  // or else the messages
    take("MESSAGES", features * latent_);
    take("FEATURES", features * width_);
    take("HIDDEN", last ? padded(readout.shape[1]) : 0);
    take("SLOTS", program.is_long() ? int64_t(2) * program.slots * out_.team : 0);
    out_.scratch_width = std::max(out_.scratch_width, used);

    return constants.definitions + convolution.source + product_source(program) + kLayerSource +
           constants.removals;
  }

  const TableSet& tables_;
  Blueprint& out_;
  int layer_count_ = 0, max_rank_ = 0, latent_ = 0, width_ = 0;
};

}  // namespace

Blueprint::Blueprint(const TableSet& tables) { Drafter(tables, *this).draft(); }

}  // namespace ictp::gpu
