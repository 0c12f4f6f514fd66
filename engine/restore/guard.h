#pragma once

#include <array>
#include <span>
#include <vector>

#include "engine/choice/choices.h"

namespace recorrect::internal {

// Tests a restoration against its data, with what can be known without the truth. It gathers sums
// over all parts and tiles, and judges them at the end.
class Guard {
 public:
  // `choices` must outlive it.
  Guard(const Choices& choices, const Offset& reach);

  // For each channel of each tile, in this order. The first returns the range of the data, and
  // empties the values of `seen` unless it needs them.
  float BeginTile(Observation& seen);
  void InspectResidual(const Observation& seen, float range, std::span<const float> residual);
  void InspectResult(std::span<const float> result);

  std::vector<Warning> Warnings() const;

  // All that it has gathered. Those of tiles that were inspected elsewhere can be added.
  static constexpr int kSums = 11;
  std::array<double*, kSums> sums() {
    return {&pixels_,         &range_squares_,    &light_,
            &residual_sum_,   &residual_squares_, &neighbour_products_,
            &local_ranges_,   &undershoots_,      &overshoots_,
            &squared_blocks_, &squares_in_blocks_};
  }

 private:
  // The levels that the result, blurred again, has around one pixel.
  struct Neighbourhood {
    int64_t centre;
    float lowest;
    float highest;
  };

  void InspectBlocks(const Observation& seen, std::span<const float> residual);

  const Choices& choices_;
  int radius_;
  std::vector<Neighbourhood> neighbourhoods_;  // Of the present tile.

  double pixels_ = 0;
  double range_squares_ = 0;
  double light_ = 0;  // Above each tile's lowest level.
  double residual_sum_ = 0;
  double residual_squares_ = 0;
  double neighbour_products_ = 0;
  // Sums of squares: of the neighbourhoods' ranges, and of how far the result leaves them.
  double local_ranges_ = 0;
  double undershoots_ = 0;
  double overshoots_ = 0;
  // Over blocks of the residual: the squares of their sums, and of their pixels.
  double squared_blocks_ = 0;
  double squares_in_blocks_ = 0;
};

}  // namespace recorrect::internal
