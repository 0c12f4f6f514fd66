#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"

namespace recorrect::internal::cpu {

// Runs the parts of one kernel at a time. Threads start when first needed, spin briefly between
// kernels and then sleep. Part i goes to thread i, whose cache holds its rows, unless another
// thread is free first: a busy machine, or one that refuses new threads, only costs time.
class ThreadPool {
 public:
  // `threads` >= 1 counts the caller's.
  explicit ThreadPool(int threads) : claims_(threads) {}
  ~ThreadPool();

  int threads() const { return static_cast<int>(claims_.size()); }

  // Calls task(0) to task(parts - 1) with denormals flushed to zero, and waits for them all.
  // parts <= threads(), and `task` does not throw.
  void Run(int parts, absl::FunctionRef<void(int)> task);

  // How long after the start of the last Run of several parts this one ended; 0 if another thread
  // took it over.
  double seconds_of(int part) const { return claims_[part].seconds; }

 private:
  struct alignas(64) Claim {
    std::atomic<bool> open = false;
    double seconds = 0;
  };

  void StartWorkers(int count);
  void Serve(int index);
  void RunOpenParts(int first);
  template <typename Condition>
  void Await(std::condition_variable& signal, Condition condition);
  void Notify(std::condition_variable& signal);

  std::vector<Claim> claims_;
  std::vector<std::thread> workers_;
  const absl::FunctionRef<void(int)>* task_ = nullptr;
  std::chrono::steady_clock::time_point start_;
  std::atomic<uint64_t> round_ = 0;
  std::atomic<int> unfinished_ = 0;
  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::condition_variable started_;
  std::condition_variable finished_;
};

}  // namespace recorrect::internal::cpu
