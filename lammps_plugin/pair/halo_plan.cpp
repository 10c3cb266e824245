#include "pair/halo_plan.h"

#include <algorithm>
#include <tuple>

namespace ictp {
namespace {

std::vector<char> marks_in_list(const Atoms& atoms, const std::vector<char>& is_remote) {
  std::vector<char> marks(atoms.count);
  if (std::find(is_remote.begin(), is_remote.end(), true) == is_remote.end()) return marks;
  const Neighbours& list = atoms.neighbours;
  for (int64_t centre = 0; centre < atoms.centres; ++centre) {
    for (int n = 0; n < list.counts[centre]; ++n) {
      const int sender = Neighbours::sender(list.entries[centre][n]);
      if (is_remote[sender]) marks[centre] = marks[sender] = true;
    }
  }
  return marks;
}

// The ghosts of other ranks that the list names, by owner. Marks the centres that name them.
std::vector<int> listed_remote_ghosts(const Atoms& atoms, const std::vector<Owner>& owners, int me,
                                      const FindMarks& find_marks, std::vector<char>& on_boundary) {
  std::vector<char> is_remote(atoms.count);
  std::transform(owners.begin(), owners.end(), is_remote.begin(),
                 [me](const Owner& owner) { return owner.rank != me; });
  const std::vector<char> marks =
      find_marks ? find_marks(is_remote) : marks_in_list(atoms, is_remote);
  on_boundary.assign(marks.begin(), marks.begin() + atoms.centres);
  std::vector<int> ghosts;
  for (int64_t ghost = atoms.centres; ghost < atoms.count; ++ghost) {
    if (marks[ghost]) ghosts.push_back(static_cast<int>(ghost));
  }
  std::sort(ghosts.begin(), ghosts.end(), [&](int first, int second) {
    return std::tie(owners[first].rank, owners[first].atom) <
           std::tie(owners[second].rank, owners[second].atom);
  });
  return ghosts;
}

// Tells each source which of its atoms are `wanted`, and learns the same from the targets. The two
// need not be the same ranks: rounding can put a pair into the list of one of its atoms only.
void find_targets(RoutedPlan& plan, std::vector<int>& wanted, MPI_Comm world, int ranks) {
  std::vector<int> is_source(ranks, 0), ones(ranks, 1);
  for (const Peer& source : plan.sources) is_source[source.rank] = 1;
  int target_count = 0;
  MPI_Reduce_scatter(is_source.data(), &target_count, ones.data(), MPI_INT, MPI_SUM, world);

  std::vector<MPI_Request> requests(2 * plan.sources.size());
  MPI_Request* request = requests.data();
  int* indices = wanted.data();
  for (Peer& source : plan.sources) {
    MPI_Isend(&source.rows, 1, MPI_INT, source.rank, kCountTag, world, request++);
    MPI_Isend(indices, source.rows, MPI_INT, source.rank, kIndexTag, world, request++);
    indices += source.rows;
  }

  plan.targets.resize(target_count);
  for (Peer& target : plan.targets) {
    MPI_Status status;
    MPI_Recv(&target.rows, 1, MPI_INT, MPI_ANY_SOURCE, kCountTag, world, &status);
    target.rank = status.MPI_SOURCE;
  }
  // The order of the targets is the order of a sum, which must not depend on timing.
  std::sort(plan.targets.begin(), plan.targets.end(),
            [](const Peer& first, const Peer& second) { return first.rank < second.rank; });
  for (const Peer& target : plan.targets) {
    plan.sent.resize(plan.sent.size() + target.rows);
    MPI_Recv(&plan.sent[plan.sent.size() - target.rows], target.rows, MPI_INT, target.rank,
             kIndexTag, world, MPI_STATUS_IGNORE);
  }
  for (MPI_Request& pending : requests) MPI_Wait(&pending, MPI_STATUS_IGNORE);
}

}  // namespace

RoutedPlan plan_halo(const Atoms& atoms, const std::vector<Owner>& owners, MPI_Comm world,
                     const FindMarks& find_marks) {
  int me, ranks;
  MPI_Comm_rank(world, &me);
  MPI_Comm_size(world, &ranks);
  RoutedPlan plan;
  plan.rows = atoms.centres;
  plan.row_of_atom.reserve(atoms.count);
  for (const Owner& owner : owners) plan.row_of_atom.push_back(owner.rank == me ? owner.atom : -1);

  std::vector<int> wanted;
  for (const int ghost : listed_remote_ghosts(atoms, owners, me, find_marks, plan.on_boundary)) {
    const Owner& owner = owners[ghost];
    const bool is_new_source = plan.sources.empty() || plan.sources.back().rank != owner.rank;
    if (is_new_source) plan.sources.push_back({owner.rank, 0});
    if (is_new_source || wanted.back() != owner.atom) {
      wanted.push_back(owner.atom);
      plan.remote.push_back(ghost);
      ++plan.sources.back().rows;
      ++plan.rows;
    }
    plan.row_of_atom[ghost] = static_cast<int32_t>(plan.rows - 1);
  }
  if (ranks > 1) find_targets(plan, wanted, world, ranks);
  for (const int32_t atom : plan.sent) plan.on_boundary[atom] = true;
  return plan;
}

}  // namespace ictp
