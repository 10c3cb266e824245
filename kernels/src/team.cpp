// The threads of the CPU engine.
//
// OpenMP's threads spin, and a region ends only when all of them have come by. If another process
// holds one of the cores, each region then waits for a time slice. Here a part that its helper has
// not begun goes to the caller, and a thread that waits lets others have its core.
#include <sched.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#if defined(_OPENMP) && defined(__linux__)
#include <omp.h>
#endif

#include "ictp_kernels.h"

namespace {

// With OMP_PROC_BIND, OpenMP ties the process's first thread to one core, and a new thread would
// inherit that.
void use_all_places() {
#if defined(_OPENMP) && defined(__linux__)
  cpu_set_t cores;
  CPU_ZERO(&cores);
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> ids(omp_get_place_num_procs(place));
    omp_get_place_proc_ids(place, ids.data());
    for (const int id : ids) CPU_SET(id, &cores);
  }
  if (CPU_COUNT(&cores)) sched_setaffinity(0, sizeof cores, &cores);
#endif
}

class Bell {
 public:
  template <class Ready>
  void wait(Ready ready) {
    // Long enough to bridge the serial work between two calls, since waking a core is slow.
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(2);
    while (!ready() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
    if (ready()) return;
    std::unique_lock lock(mutex_);
    signal_.wait(lock, ready);
  }

  void ring() {
    const std::lock_guard lock(mutex_);
    signal_.notify_all();
  }

 private:
  std::mutex mutex_;
  std::condition_variable signal_;
};

class Team {
 public:
  const pid_t process = getpid();

  ~Team() {
    ending_ = true;
    offer_.ring();
    for (Helper& helper : helpers_) {
      if (helper.thread.joinable()) helper.thread.join();
    }
  }

  void run(int64_t parts, ictp_work work, void* context) {
    while (std::ssize(helpers_) < parts - 1) hire();
    work_ = work, context_ = context, unfinished_ = parts - 1;
    for (int64_t part = 1; part < parts; ++part) helpers_[part - 1].offered = true;
    offer_.ring();
    work(context, 0);
    for (int64_t part = 1; part < parts; ++part) take(helpers_[part - 1], part);
    finish_.wait([&] { return unfinished_ == 0; });
  }

 private:
  struct alignas(64) Helper {
    std::atomic<bool> offered = false;
    std::thread thread;
  };

  void hire() {
    Helper& helper = helpers_.emplace_back();
    try {
      helper.thread = std::thread([this, &helper, part = helpers_.size()] {
        use_all_places();
        while (!ending_) {
          offer_.wait([&] { return helper.offered || ending_; });
          take(helper, part);
        }
      });
    } catch (const std::system_error&) {  // the caller will do this helper's parts
    }
  }

  void take(Helper& helper, int64_t part) {
    if (!helper.offered || !helper.offered.exchange(false)) return;
    work_(context_, part);
    if (--unfinished_ == 0) finish_.ring();
  }

  std::deque<Helper> helpers_;
  ictp_work work_ = nullptr;
  void* context_ = nullptr;
  alignas(64) std::atomic<int64_t> unfinished_ = 0;
  alignas(64) std::atomic<bool> ending_ = false;
  Bell offer_, finish_;
};

// A forked child has a copy of the team, but none of its threads.
struct Dismiss {
  void operator()(Team* team) const {
    if (team->process == getpid()) delete team;
  }
};

}  // namespace

void ictp_in_parallel(int64_t parts, ictp_work work, void* context) {
  thread_local std::unique_ptr<Team, Dismiss> team;
  if (!team || team->process != getpid()) team.reset(new Team);
  team->run(parts, work, context);
}
