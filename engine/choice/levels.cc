#include "engine/choice/levels.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "engine/core/samples.h"

namespace recorrect::internal {
namespace {

// Noise that takes one pixel past a limit says nothing of the next. A scene that does, does.
class Excursion {
 public:
  // Of sign (sample - limit).
  Excursion(float limit, float sign) : limit_(limit), sign_(sign) {}

  // `furthest` is the row's sample that lies furthest that way.
  void Add(std::span<const float> row, float furthest) {
    if (!(sign_ * (furthest - limit_) > 0)) return;
    for (size_t i = 1; i + 1 < row.size(); ++i) {
      const float excess = sign_ * (row[i] - limit_);
      if (!(excess > 0)) continue;
      // A bright neighbour must not outvote all the rest.
      const float beside = std::max(sign_ * (row[i - 1] + row[i + 1] - 2 * limit_), -4 * excess);
      if (std::isnan(beside)) continue;
      const double vote = std::sqrt(excess) * std::copysign(std::sqrt(std::abs(beside)), beside);
      sum_ += vote;
      squares_ += vote * vote;
      if (beside > 0) agreed_ += excess * excess;
      all_ += excess * excess;
    }
  }

  // Either the votes are too many for chance, or those that agree hold nearly all the excess.
  bool is_real() const {
    return sum_ > 5 * std::sqrt(squares_) || (agreed_ > 0.85 * all_ && sum_ > 0 && all_ > 1e-12);
  }

 private:
  float limit_;
  float sign_;
  double sum_ = 0;
  double squares_ = 0;
  double agreed_ = 0;
  double all_ = 0;
};

// Counts what tells a clipped level from a merely flat one.
struct Plateaus {
  void Add(std::span<const float> row, float highest) {
    if (highest > top) std::tie(top, pairs_on_top) = std::pair(highest, 0);
    int on_top = 0;
    int level = 0;
    for (size_t i = 1; i < row.size(); ++i) {
      level += int{row[i] == row[i - 1]};
      on_top += int{row[i] == row[i - 1]} & int{row[i] == top};
    }
    pairs += std::ssize(row) - 1;
    level_pairs += level;
    pairs_on_top += on_top;
    for (size_t i = 0; highest > 0.9F && i + kRun <= row.size(); i += kRun) {
      float sum = 0;
      int white = 0;
      for (const float sample : row.subspan(i, kRun)) {
        sum += sample;
        white += int{sample == 1};
      }
      if (white == kRun) {
        ++blown_runs;
      } else if (std::abs(sum / kRun - 1) < 0.03F) {
        ++white_runs;
      }
    }
  }

  static constexpr int kRun = 8;
  float top = -INFINITY;
  int64_t pairs = 0;
  int64_t level_pairs = 0;
  int64_t pairs_on_top = 0;
  int64_t white_runs = 0;
  int64_t blown_runs = 0;
};

}  // namespace

LevelEvidence MeasureLevels(const UnitImage& data, bool blurred) {
  const auto [low, high] = data.range();
  Excursion below(std::max(-low / (high - low), 0.0), -1);
  Excursion above(1, 1);
  Plateaus flat;
  data.ForEachRow([&](std::span<const float> row) {
    const auto [lowest, highest] = Extremes(row);
    below.Add(row, lowest);
    above.Add(row, highest);
    if (blurred) flat.Add(row, highest);
  });
  LevelEvidence evidence = {.goes_below = below.is_real(), .goes_above = above.is_real()};
  const int64_t pairs_below = flat.pairs - flat.pairs_on_top;
  const bool noisy = flat.level_pairs - flat.pairs_on_top < 0.7 * pairs_below;
  evidence.has_white_ground =
      (flat.white_runs + flat.blown_runs) * Plateaus::kRun > 0.05 * flat.pairs &&
      (flat.white_runs > flat.blown_runs || !noisy);
  if (flat.pairs_on_top >= 2 && (noisy || flat.top == 1) && pairs_below > 0)
    evidence.clipped_at = flat.top;
  return evidence;
}

}  // namespace recorrect::internal
