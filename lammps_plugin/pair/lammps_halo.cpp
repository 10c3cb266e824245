#include "pair/lammps_halo.h"

#include <algorithm>

#include "comm.h"

namespace ictp {

// Each atom's owner travels the way that its position does. That needs no atom IDs, and holds for
// any decomposition.
void LammpsHalo::make_plan(const Atoms& atoms, const FindMarks& find_marks) {
  owners_.resize(atoms.count);
  for (int atom = 0; atom < atoms.centres; ++atom) owners_[atom] = {lammps_->comm->me, atom};
  lammps_->comm->forward_comm(pair_);
  plan_ = plan_halo(atoms, owners_, lammps_->world, find_marks);
}

int LammpsHalo::pack_owners(int count, const int* atoms, double* buffer) const {
  for (int index = 0; index < count; ++index) {
    *buffer++ = owners_[atoms[index]].rank;
    *buffer++ = owners_[atoms[index]].atom;
  }
  return kOwnerDoubles * count;
}

void LammpsHalo::unpack_owners(int count, int first, const double* buffer) {
  for (int atom = first; atom < first + count; ++atom, buffer += kOwnerDoubles) {
    owners_[atom] = {static_cast<int>(buffer[0]), static_cast<int>(buffer[1])};
  }
}

template <typename Post>
void LammpsHalo::post(Post post_one, const void* rows, const std::vector<Peer>& peers,
                      int64_t row_bytes) {
  constexpr int64_t kLargest = int64_t{1} << 30;  // MPI counts in an int
  char* next = static_cast<char*>(const_cast<void*>(rows));
  for (const Peer& peer : peers) {
    for (int64_t left = peer.rows * row_bytes; left > 0; left -= kLargest) {
      const int bytes = static_cast<int>(std::min(left, kLargest));
      post_one(next, bytes, MPI_BYTE, peer.rank, kRowTag, lammps_->world,
               &requests_.emplace_back());
      next += bytes;
    }
  }
}

void LammpsHalo::start_forward(const void* sent, void* remote, int64_t row_bytes) {
  post(MPI_Irecv, remote, plan_.sources, row_bytes);
  post(MPI_Isend, sent, plan_.targets, row_bytes);
}

void LammpsHalo::start_reverse(const void* remote, void* sent, int64_t row_bytes) {
  post(MPI_Irecv, sent, plan_.targets, row_bytes);
  post(MPI_Isend, remote, plan_.sources, row_bytes);
}

void LammpsHalo::progress() {
#ifndef MPI_STUBS  // which lack this function, and have no other rank
  if (requests_.empty()) return;
  int done;
  MPI_Testall(static_cast<int>(requests_.size()), requests_.data(), &done, MPI_STATUSES_IGNORE);
  if (done) requests_.clear();
#endif
}

void LammpsHalo::finish() {
  for (MPI_Request& request : requests_) MPI_Wait(&request, MPI_STATUS_IGNORE);
  requests_.clear();
}

}  // namespace ictp
