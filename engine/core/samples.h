#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <span>

#include "absl/status/status.h"
#include "recorrect/image.h"

namespace recorrect::internal {

// ValidateImage, but data may hold NaN for samples that are absent.
absl::Status ValidateSamples(const Image& image, bool may_be_absent);

inline bool HasAbsent(std::span<const float> samples) {
  int absent = 0;  // No early exit, so that the loop vectorises.
  for (const float sample : samples) absent |= int{std::isnan(sample)};
  return absent != 0;
}

// The lowest and the highest of the samples that are present; infinite and crossed if none is.
inline std::pair<float, float> Extremes(std::span<const float> samples) {
  // Several at once, or the loop would not vectorise.
  constexpr size_t kWays = 16;
  std::array<float, kWays> lowest;
  std::array<float, kWays> highest;
  lowest.fill(INFINITY);
  highest.fill(-INFINITY);
  const auto take = [&](auto run) {
    for (size_t i = 0; i < run.size(); ++i) {
      lowest[i] = std::min(lowest[i], run[i]);
      highest[i] = std::max(highest[i], run[i]);
    }
  };
  for (; samples.size() >= kWays; samples = samples.subspan(kWays)) take(samples.first<kWays>());
  take(samples);
  return {std::ranges::min(lowest), std::ranges::max(highest)};
}

}  // namespace recorrect::internal
