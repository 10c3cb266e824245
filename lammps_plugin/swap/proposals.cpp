#include "swap/proposals.h"

#include <algorithm>
#include <numeric>
#include <unordered_map>

#include "atom.h"
#include "comm.h"
#include "domain.h"

namespace ictp {
namespace {

// Draws the members of a pool that is spread over the ranks, without replacement.
class Urn {
 public:
  explicit Urn(std::vector<int64_t> ends) : ends_(std::move(ends)), left_(ends_.back()) {}

  // A round that took all atoms could only exchange whole kinds if every trial were accepted.
  bool is_spent() const { return 2 * left_ <= ends_.back(); }

  // The owner, and the place in its pool.
  std::array<int, 2> draw(Random& random) {
    const int64_t slot = random.below(left_--), member = at(slot);
    moved_[slot] = at(left_);
    const auto owner = std::upper_bound(ends_.begin(), ends_.end(), member);
    const int64_t first = owner == ends_.begin() ? 0 : owner[-1];
    return {static_cast<int>(owner - ends_.begin()), static_cast<int>(member - first)};
  }

 private:
  int64_t at(int64_t slot) const {
    const auto found = moved_.find(slot);
    return found == moved_.end() ? slot : found->second;
  }

  std::vector<int64_t> ends_;  // of each rank's members
  int64_t left_;
  std::unordered_map<int64_t, int64_t> moved_;  // a shuffle, as far as it differs from none
};

}  // namespace

Proposals::Proposals(LAMMPS_NS::LAMMPS* lammps, const SwapOptions& options,
                     std::vector<int> candidates)
    : Pointers(lammps),
      options_(options),
      kind_of_type_(atom->ntypes + 1),
      counts_(options.types.size()),
      pools_(options.is_semi_grand ? 1 : options.types.size()),
      place_in_pool_(atom->nlocal) {
  for (size_t kind = 0; kind < counts_.size(); ++kind) kind_of_type_[options.types[kind]] = kind;
  std::vector<LAMMPS_NS::bigint> own(counts_.size()), all(counts_.size());
  for (const int candidate : candidates) {
    const int kind = kind_of_type_[atom->type[candidate]];
    std::vector<int>& pool = pools_[pool_of(kind)];
    place_in_pool_[candidate] = pool.size();
    pool.push_back(candidate);
    ++own[kind];
  }
  MPI_Allreduce(own.data(), all.data(), own.size(), MPI_LMP_BIGINT, MPI_SUM, world);
  counts_.assign(all.begin(), all.end());
}

// Every pair of unlike candidates is as likely. Returns kinds below 0 if there is none.
std::array<int, 2> Proposals::draw_kinds(Random& random) const {
  std::array<int, 2> chosen{-1, -1};
  const auto draw = [&](auto weight) {
    double total = 0;
    for (size_t kind = 0; kind < counts_.size(); ++kind) total += weight(kind);
    double left = total * random.uniform();
    int last = -1;
    for (size_t kind = 0; kind < counts_.size() && left >= 0; ++kind) {
      if (weight(kind) > 0) last = kind, left -= weight(kind);
    }
    return last;
  };
  const double all = std::accumulate(counts_.begin(), counts_.end(), 0.0);
  chosen[0] = draw([&](int kind) { return counts_[kind] * (all - counts_[kind]); });
  if (chosen[0] < 0) return chosen;
  chosen[1] = draw([&](int kind) { return kind == chosen[0] ? 0.0 : counts_[kind]; });
  return chosen;
}

std::vector<Trial> Proposals::draw_round(int64_t most, Random& random) {
  std::vector<int> own, sizes(pools_.size() * comm->nprocs);
  for (const std::vector<int>& pool : pools_) own.push_back(pool.size());
  MPI_Allgather(own.data(), own.size(), MPI_INT, sizes.data(), own.size(), MPI_INT, world);
  std::vector<Urn> urns;
  for (size_t pool = 0; pool < pools_.size(); ++pool) {
    std::vector<int64_t> ends(comm->nprocs);
    for (int rank = 0; rank < comm->nprocs; ++rank) ends[rank] = sizes[rank * pools_.size() + pool];
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    urns.emplace_back(std::move(ends));
  }

  std::vector<Trial> round;
  for (bool is_spent = urns.size() == 1 && urns[0].is_spent(); !is_spent && most > 0; --most) {
    const std::array<int, 2> pools = options_.is_semi_grand ? std::array{0, 0} : draw_kinds(random);
    if (pools[0] < 0) break;
    Trial& trial = round.emplace_back();
    trial.size = options_.is_semi_grand ? 1 : 2;
    for (int n = 0; n < trial.size; ++n) {
      const auto [rank, place] = urns[pools[n]].draw(random);
      trial.sites[n].rank = rank;
      if (rank == comm->me) trial.sites[n].atom = pools_[pools[n]][place];
      is_spent |= urns[pools[n]].is_spent();
    }
  }
  describe_sites(round);
  const int kinds = counts_.size();
  for (auto& [size, sites] : round) {
    sites[0].new_kind =
        size == 2 ? sites[1].kind : (sites[0].kind + 1 + random.below(kinds - 1)) % kinds;
    sites[1].new_kind = sites[0].kind;
  }
  return round;
}

// The owners tell all ranks of their sites.
void Proposals::describe_sites(std::vector<Trial>& round) const {
  constexpr int kValues = 7;
  std::vector<Site*> sites;
  for (Trial& trial : round) {
    for (int n = 0; n < trial.size; ++n) sites.push_back(&trial.sites[n]);
  }
  std::vector<double> own(kValues * sites.size()), all(own.size());
  for (size_t n = 0; n < sites.size(); ++n) {
    if (sites[n]->rank != comm->me) continue;
    const int index = sites[n]->atom;
    double* values = &own[kValues * n];
    domain->x2lamda(atom->x[index], values, domain->boxlo, domain->h_inv);
    values[3] = index, values[4] = kind_of_type_[atom->type[index]];
    values[5] = atom->q_flag ? atom->q[index] : 0;
    values[6] = atom->rmass_flag ? atom->rmass[index] : 0;
  }
  MPI_Allreduce(own.data(), all.data(), own.size(), MPI_DOUBLE, MPI_SUM, world);
  for (size_t n = 0; n < sites.size(); ++n) {
    const double* values = &all[kValues * n];
    std::copy_n(values, 3, sites[n]->place.begin());
    sites[n]->atom = static_cast<int>(values[3]), sites[n]->kind = static_cast<int>(values[4]);
    sites[n]->charge = values[5], sites[n]->mass = values[6];
  }
}

void Proposals::note_accepted(const Trial& trial) {
  for (const Site& site : trial) {
    --counts_[site.kind], ++counts_[site.new_kind];
    if (site.rank != comm->me || options_.is_semi_grand) continue;
    std::vector<int>&from = pools_[site.kind], &to = pools_[site.new_kind];
    const int place = place_in_pool_[site.atom];
    place_in_pool_[from[place] = from.back()] = place;
    from.pop_back();
    place_in_pool_[site.atom] = to.size();
    to.push_back(site.atom);
  }
}

}  // namespace ictp
