// A stream that works as late as it may: only when someone waits for it. So code that forgets to
// wait reads what is not yet there, on every run.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>

namespace ptx {

class Stream {
 public:
  // All that a stream had been given at some time.
  struct Mark {
    Stream* stream = nullptr;
    int64_t count = 0;

    void reach() const {
      while (stream && stream->done_ < count) stream->do_next();
    }
  };

  void add(std::function<void()> work) { waiting_.push_back(std::move(work)); }
  Mark mark() { return {this, done_ + static_cast<int64_t>(waiting_.size())}; }
  void finish() { mark().reach(); }

 private:
  void do_next() {
    const std::function<void()> work = std::move(waiting_.front());
    waiting_.pop_front(), ++done_;
    work();
  }

  std::deque<std::function<void()>> waiting_;
  int64_t done_ = 0;
};

}  // namespace ptx
