#include "engine/backend/cpu/thread_pool.h"

#include <chrono>
#include <system_error>

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace recorrect::internal::cpu {
namespace {

// Longer than the usual gap between two kernels, and about what a sleep and a wake-up cost.
constexpr std::chrono::microseconds kSpinTime(100);

#if defined(__SSE2__)
constexpr uint64_t kFlushDenormals = 0x8040;  // MXCSR's FTZ and DAZ.
uint64_t FloatMode() { return _mm_getcsr(); }
void SetFloatMode(uint64_t mode) { _mm_setcsr(mode); }
void SpinOnce() { _mm_pause(); }
#else
// Other processors handle denormals at or near full speed.
constexpr uint64_t kFlushDenormals = 0;
uint64_t FloatMode() { return 0; }
void SetFloatMode(uint64_t /*mode*/) {}
void SpinOnce() {}
#endif

void RunWithoutDenormals(absl::FunctionRef<void(int)> task, int part) {
  const uint64_t mode = FloatMode();
  SetFloatMode(mode | kFlushDenormals);
  task(part);
  SetFloatMode(mode);
}

}  // namespace

ThreadPool::~ThreadPool() {
  stopping_ = true;
  Notify(started_);
  for (std::thread& worker : workers_) worker.join();
}

void ThreadPool::Run(int parts, absl::FunctionRef<void(int)> task) {
  if (parts == 1) return RunWithoutDenormals(task, 0);
  StartWorkers(parts - 1);
  task_ = &task;
  start_ = std::chrono::steady_clock::now();
  unfinished_ = parts;
  for (int part = 0; part < parts; ++part) claims_[part].open = true;
  ++round_;
  Notify(started_);
  RunOpenParts(0);
  Await(finished_, [this] { return unfinished_ == 0; });
}

void ThreadPool::StartWorkers(int count) {
  try {
    for (int index = static_cast<int>(workers_.size()) + 1; index <= count; ++index) {
      workers_.emplace_back([this, index] { Serve(index); });
    }
  } catch (const std::system_error&) {
    return;  // The threads that exist take over the parts of those that do not.
  }
}

void ThreadPool::Serve(int index) {
  for (uint64_t seen = 0; !stopping_;) {
    seen = round_;
    RunOpenParts(index);
    Await(started_, [&] { return round_ != seen || stopping_; });
  }
}

void ThreadPool::RunOpenParts(int first) {
  for (int i = 0; i < threads(); ++i) {
    const int part = (first + i) % threads();
    if (!claims_[part].open || !claims_[part].open.exchange(false)) {
      if (i == 0 && first != 0) return;  // This round has no need of this worker.
      continue;
    }
    RunWithoutDenormals(*task_, part);
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start_;
    claims_[part].seconds = i == 0 ? took.count() : 0;
    if (--unfinished_ == 0) Notify(finished_);
  }
}

template <typename Condition>
void ThreadPool::Await(std::condition_variable& signal, Condition condition) {
  const auto deadline = std::chrono::steady_clock::now() + kSpinTime;
  while (std::chrono::steady_clock::now() < deadline) {
    if (condition()) return;
    SpinOnce();
  }
  std::unique_lock lock(mutex_);
  signal.wait(lock, condition);
}

void ThreadPool::Notify(std::condition_variable& signal) {
  // The lock keeps the signal from falling between a waiter's last look and its sleep.
  const std::lock_guard lock(mutex_);
  signal.notify_all();
}

}  // namespace recorrect::internal::cpu
