#include "bench/kernels/limits.h"

#include <algorithm>
#include <ctime>
#include <functional>
#include <limits>
#include <map>
#include <span>
#include <tuple>
#include <vector>

#include "benchmark/benchmark.h"
#include "engine/backend/cpu/arena.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bench/kernels/limits.cc"
#include "hwy/foreach_target.h"

// After foreach_target.h, which includes this file again for each target.
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace recorrect::internal::bench::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::ScalableTag<float>;

float MultiplyAdd(int64_t count, float factor) {
  constexpr int kChains = 12;  // Enough to hide the latency on two ports.
  const auto by = hn::Set(Tag(), factor);
  hn::Vec<Tag> chains[kChains];
#pragma GCC unroll 12
  for (int i = 0; i < kChains; ++i) chains[i] = hn::Iota(Tag(), i);
  for (; count > 0; count -= kChains * static_cast<int>(hn::Lanes(Tag()))) {
#pragma GCC unroll 12
    for (auto& chain : chains) chain = hn::MulAdd(chain, by, by);
  }
  auto sum = by;
#pragma GCC unroll 12
  for (const auto& chain : chains) sum += chain;
  return hn::GetLane(sum);
}

void StreamPlanes(int64_t count, std::span<float* const> in, std::span<float* const> out) {
  for (int64_t at = 0; at < count; at += static_cast<int>(hn::Lanes(Tag()))) {
    auto sum = hn::Zero(Tag());
    for (const float* plane : in) sum += hn::Load(Tag(), plane + at);
    for (float* plane : out) hn::Store(sum, Tag(), plane + at);
    benchmark::DoNotOptimize(hn::GetLane(sum));
  }
}

}  // namespace recorrect::internal::bench::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace recorrect::internal::bench {

HWY_EXPORT(MultiplyAdd);
HWY_EXPORT(StreamPlanes);

double Seconds(int threads, const std::function<void()>& work) {
  const auto now = [threads] {
    timespec time = {};
    clock_gettime(threads == 1 ? CLOCK_THREAD_CPUTIME_ID : CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
  };
  const double start = now();
  work();
  return now() - start;
}

namespace {

double LeastSeconds(const std::function<void()>& work) {
  double least = std::numeric_limits<double>::infinity();
  for (double spent = 0; spent < std::max(0.01, 3 * least);) {
    const double seconds = Seconds(1, work);
    least = std::min(least, seconds);
    spent += seconds;
  }
  return least;
}

}  // namespace

double ArithmeticSeconds(Size size) {
  constexpr int64_t kCount = 1 << 22;
  static const double seconds = LeastSeconds(
      [] { benchmark::DoNotOptimize(HWY_DYNAMIC_DISPATCH(MultiplyAdd)(kCount, 0.5F)); });
  return seconds / kCount * size.pixels();
}

double StreamingSeconds(Size size, int reads, int writes) {
  const int64_t count = (size.pixels() + 15) / 16 * 16;
  static std::map<std::tuple<int64_t, int, int>, double> measured;
  double& seconds = measured[{count, reads, writes}];
  if (seconds > 0) return seconds;
  cpu::ThreadPool pool(1);
  cpu::Arena arena(count, pool);
  std::vector<float*> planes(reads + writes);
  for (float*& plane : planes) {
    plane = arena.Allocate(count);
    std::fill_n(plane, count, 1.0F);
  }
  const std::span<float* const> all(planes);
  seconds = LeastSeconds([&] {
    HWY_DYNAMIC_DISPATCH(StreamPlanes)(count, all.first(reads), all.last(writes));
  });
  return seconds;
}

}  // namespace recorrect::internal::bench
#endif
