#include "engine/restore/guard.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_format.h"

namespace recorrect::internal {
namespace {

// Calls visit(index) for the pixels that count as data, in about 16,000 spread over the tile. The
// pixel after each, and the one below it, lie in the tile.
template <typename Visit>
void ForEachSampled(const Observation& seen, Visit visit) {
  const Size size = seen.size;
  const int64_t step = size.pixels() / 16384 | 1;
  for (int64_t row = 0; row + 1 < size.rows(); row += step) {
    for (int64_t at = row * size.width; at + 1 < (row + 1) * size.width; ++at) {
      if (seen.weights.empty() ||
          (seen.weights[at] > 0 && seen.weights[at + 1] > 0 && seen.weights[at + size.width] > 0))
        visit(at);
    }
  }
}

}  // namespace

Guard::Guard(const Choices& choices, const Offset& reach)
    : choices_(choices), radius_(std::max(std::max(reach[0], reach[1]) / 2, 4)) {}

float Guard::BeginTile(Observation& seen) {
  float lowest = INFINITY;
  float highest = -INFINITY;
  double light = 0;
  int64_t count = 0;
  ForEachSampled(seen, [&, values = seen.values.data()](int64_t at) {
    lowest = std::min(lowest, values[at]);
    highest = std::max(highest, values[at]);
    light += values[at];
    ++count;
  });
  if (count > 0) light_ += light - count * double{lowest};
  // A volume's result is darker than all its hazy surroundings by design.
  if (!choices_.traits.blurs() || seen.size.is_volume()) seen.values = std::vector<float>();
  return count > 0 ? highest - lowest : 0;
}

void Guard::InspectResidual(const Observation& seen, float range, std::span<const float> residual) {
  // A robust fidelity leaves its impulses in the residual, by design.
  const float limit = choices_.settings.loss.kind == Loss::Kind::kL2 ? INFINITY : 0.05F * range;
  const auto at = [&](int64_t index) {
    return std::abs(residual[index]) <= limit ? residual[index] : 0;
  };
  int64_t count = 0;
  double sum = 0;
  double squares = 0;
  double products = 0;
  ForEachSampled(seen, [&](int64_t index) {
    const float here = at(index);
    ++count;
    sum += here;
    squares += here * here;
    products += here * (at(index + 1) + at(index + seen.size.width));
  });
  pixels_ += count;
  range_squares_ += count * double{range * range};
  residual_sum_ += sum;
  residual_squares_ += squares;
  neighbour_products_ += products / 2;
  // Other noise is too often shared by neighbours.
  if (choices_.settings.photons && !seen.size.is_volume()) InspectBlocks(seen, residual);

  neighbourhoods_.clear();
  const int step = std::max(static_cast<int>(std::sqrt(seen.size.pixels() / 3000.0)), 1);
  const int margin = 2 * radius_;
  for (int y = margin; y < seen.size.height - margin && !seen.values.empty(); y += step) {
    for (int x = margin; x < seen.size.width - margin; x += step) {
      Neighbourhood near = {seen.size.Index({x, y, 0}), INFINITY, -INFINITY};
      if (!seen.weights.empty() && seen.weights[near.centre] <= 0) continue;
      for (int i = 0; i < 25; ++i) {
        const int64_t index =
            seen.size.Index({x + (i % 5 - 2) * radius_ / 2, y + (i / 5 - 2) * radius_ / 2, 0});
        near.lowest = std::min(near.lowest, seen.values[index] + residual[index]);
        near.highest = std::max(near.highest, seen.values[index] + residual[index]);
      }
      neighbourhoods_.push_back(near);
    }
  }
}

void Guard::InspectBlocks(const Observation& seen, std::span<const float> residual) {
  constexpr int kSide = 4;
  const Size size = seen.size;
  const int step = kSide * static_cast<int>(size.pixels() / 65536 + 1);
  for (int y = 0; y + kSide <= size.height; y += step) {
    for (int x = 0; x + kSide <= size.width; x += kSide) {
      double sum = 0;
      for (int i = 0; i < kSide * kSide; ++i) {
        const int64_t at = size.Index({x + i % kSide, y + i / kSide, 0});
        if (!seen.weights.empty() && seen.weights[at] <= 0) continue;
        sum += residual[at];
        squares_in_blocks_ += residual[at] * residual[at];
      }
      squared_blocks_ += sum * sum;
    }
  }
}

void Guard::InspectResult(std::span<const float> result) {
  for (const auto& [centre, lowest, highest] : neighbourhoods_) {
    local_ranges_ += std::pow(highest - lowest, 2);
    undershoots_ += std::pow(std::max(lowest - result[centre], 0.0F), 2);
    overshoots_ += std::pow(std::max(result[centre] - highest, 0.0F), 2);
  }
}

std::vector<Warning> Guard::Warnings() const {
  std::vector<Warning> warnings;
  if (choices_.width_allowed < 1) {
    warnings.push_back(
        {"psf_too_wide",
         absl::StrFormat("the data hold finer detail than this blur could have left: they fit one "
                         "about %.0f %% as wide. Expect rings and false detail. Check the model's "
                         "width, and that a PSF has the image's pixel size.",
                         100 * choices_.width_allowed)});
  }
  if (pixels_ < 256 || !(range_squares_ > 0)) return warnings;
  // Noise leaves neighbours' residuals unrelated. What the model cannot explain is smooth.
  const double correlation = neighbour_products_ / residual_squares_;
  const double size = std::sqrt(residual_squares_ / range_squares_);
  // However uneven the light, the photons in a block add up to no more variance than they have.
  const bool beyond_photons = squared_blocks_ > 2 * squares_in_blocks_ && size > 1e-3;
  if ((correlation > 0.5 && size > 0.01) || beyond_photons) {
    warnings.push_back(
        {"residual_has_structure",
         absl::StrFormat(
             "the result leaves more than noise unexplained: a pattern of %.1f %% of the data's "
             "range. The model may be wrong, --lambda too large, --bounds too tight, or the noise "
             "shared by neighbours. --report shows the residual.",
             100 * size)});
  }
  if (std::abs(residual_sum_) > 0.05 * light_ &&
      std::abs(residual_sum_) > 5 * std::sqrt(residual_squares_)) {
    warnings.push_back({"flux_not_kept",
                        absl::StrFormat("the result accounts for %.0f %% of the data's light. "
                                        "Check --bounds; for few photons, use --fidelity poisson.",
                                        100 * (1 + residual_sum_ / light_))});
  }
  // Stars only overshoot, and print only undershoots. Rings do both.
  const double swing = std::sqrt(std::min(undershoots_, overshoots_) / local_ranges_);
  // A camera's shake keeps fine detail, whose return looks the same.
  if (choices_.traits.symmetric && swing > 0.2 && local_ranges_ > 1e-6 * range_squares_) {
    warnings.push_back({"overshoot",
                        "the result swings well above and below its surroundings, as rings and "
                        "amplified noise do. The blur may be too wide, or --lambda too small."});
  }
  return warnings;
}

}  // namespace recorrect::internal
