// Which rank serves which ghost. LAMMPS passes a ghost on from rank to rank, once for each image.
// With this plan its owner sends it directly and once, and an image of an own atom is not sent.
#pragma once

#include <mpi.h>

#include <functional>
#include <vector>

#include "common/engine.h"

namespace ictp {

struct Owner {
  int rank;
  int atom;  // its index on that rank
};

// A run of rows that goes to one rank, or comes from it.
struct Peer {
  int rank;
  int rows;
};

struct RoutedPlan : HaloPlan {
  std::vector<Peer> sources;  // of the remote rows, in their order
  std::vector<Peer> targets;  // of the sent rows, in their order
};

// LAMMPS's own messages have small tags.
enum Tag { kCountTag = 31700, kIndexTag, kRowTag, kChangeTag };

// As Engine::find_neighbours, for a list that the host does not hold.
using FindMarks = std::function<std::vector<char>(const std::vector<char>& is_remote)>;

// `owners` has an entry for each atom. All ranks of `world` must call this together.
RoutedPlan plan_halo(const Atoms& atoms, const std::vector<Owner>& owners, MPI_Comm world,
                     const FindMarks& find_marks = {});

}  // namespace ictp
