#include "swap/row_post.h"

#include <climits>
#include <cstring>
#include <numeric>

#include "common/text.h"

namespace ictp {

MpiRowPost::MpiRowPost(RoutedPlan plan, MPI_Comm world)
    : plan_(std::move(plan)),
      world_(world),
      addresses_(plan_.sent.size()),
      outgoing_(plan_.targets.size()),
      outgoing_sizes_(plan_.targets.size()) {
  if (plan_.sent.empty()) return;
  first_address_.assign(plan_.on_boundary.size() + 2, 0);
  for (const int32_t atom : plan_.sent) ++first_address_[atom + 2];
  std::partial_sum(first_address_.begin(), first_address_.end(), first_address_.begin());
  const int32_t* atom = plan_.sent.data();
  for (size_t target = 0; target < plan_.targets.size(); ++target) {
    for (int32_t place = 0; place < plan_.targets[target].rows; ++place) {
      addresses_[first_address_[*atom++ + 1]++] = {static_cast<int32_t>(target), place};
    }
  }
}

void MpiRowPost::begin(int64_t bytes) {
  bytes_ = bytes;
  for (std::vector<char>& message : outgoing_) message.clear();
}

void MpiRowPost::add(int32_t atom, int32_t trial, const void* content) {
  if (addresses_.empty()) return;
  for (int64_t at = first_address_[atom]; at < first_address_[atom + 1]; ++at) {
    std::vector<char>& message = outgoing_[addresses_[at].target];
    const Label label{addresses_[at].place, trial};
    const size_t end = message.size();
    message.resize(end + sizeof label + bytes_);
    std::memcpy(&message[end], &label, sizeof label);
    std::memcpy(&message[end + sizeof label], content, bytes_);
  }
}

// Each message follows its size, and an empty one is not sent.
void MpiRowPost::deliver(const Receiver& receive) {
  requests_.clear();
  for (size_t target = 0; target < outgoing_.size(); ++target) {
    if (outgoing_[target].size() > INT_MAX) fail("a message passes 2 GB. Use more ranks");
    int& size = outgoing_sizes_[target] = static_cast<int>(outgoing_[target].size());
    const int rank = plan_.targets[target].rank;
    MPI_Isend(&size, 1, MPI_INT, rank, kChangeTag, world_, &requests_.emplace_back());
    if (size == 0) continue;
    MPI_Isend(outgoing_[target].data(), size, MPI_BYTE, rank, kChangeTag, world_,
              &requests_.emplace_back());
  }
  int32_t first_row = static_cast<int32_t>(plan_.on_boundary.size());
  for (const Peer& source : plan_.sources) {
    int size = 0;
    MPI_Recv(&size, 1, MPI_INT, source.rank, kChangeTag, world_, MPI_STATUS_IGNORE);
    incoming_.resize(size);
    if (size > 0) {
      MPI_Recv(incoming_.data(), size, MPI_BYTE, source.rank, kChangeTag, world_,
               MPI_STATUS_IGNORE);
    }
    for (int64_t at = 0; at < size; at += sizeof(Label) + bytes_) {
      Label label;
      std::memcpy(&label, &incoming_[at], sizeof label);
      receive(first_row + label.place, label.trial, &incoming_[at + sizeof label]);
    }
    first_row += source.rows;
  }
  for (MPI_Request& request : requests_) MPI_Wait(&request, MPI_STATUS_IGNORE);
}

}  // namespace ictp
