#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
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
  // GCC will not vectorise a minimum over values that may be NaN.
  using Four = float __attribute__((vector_size(16)));
  constexpr size_t kWays = 4;
  std::array<Four, kWays> lows;
  std::array<Four, kWays> highs;
  lows.fill(Four{} + INFINITY);
  highs.fill(Four{} - INFINITY);
  for (; samples.size() >= 4 * kWays; samples = samples.subspan(4 * kWays)) {
#pragma GCC unroll 4
    for (size_t i = 0; i < kWays; ++i) {
      Four four;
      std::memcpy(&four, &samples[4 * i], sizeof four);
      lows[i] = four < lows[i] ? four : lows[i];
      highs[i] = four > highs[i] ? four : highs[i];
    }
  }
  Four low = lows[0];
  Four high = highs[0];
#pragma GCC unroll 4
  for (size_t i = 1; i < kWays; ++i) {
    low = lows[i] < low ? lows[i] : low;
    high = highs[i] > high ? highs[i] : high;
  }
  float lowest = std::min({low[0], low[1], low[2], low[3]});
  float highest = std::max({high[0], high[1], high[2], high[3]});
  for (const float sample : samples) {
    lowest = std::min(lowest, sample);
    highest = std::max(highest, sample);
  }
  return {lowest, highest};
}

}  // namespace recorrect::internal
