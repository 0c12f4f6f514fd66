#include "engine/models/bead.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace recorrect::internal {
namespace {

// Calls change(line) for each line along an axis. It returns the line's new values, of `length`.
template <typename Change>
Stencil ChangeLines(const Stencil& in, int axis, int length, Change change) {
  Offset sides = in.size.sides();
  std::vector<double> line(std::exchange(sides[axis], length));
  Stencil out = {Size::Of(sides), std::vector<float>(Size::Of(sides).pixels())};
  sides[axis] = 1;
  ForEachPixel(Size::Of(sides), [&](Offset at) {
    for (at[axis] = 0; at[axis] < std::ssize(line); ++at[axis])
      line[at[axis]] = in.weights[in.size.Index(at)];
    const std::vector<double> changed = change(line);
    for (at[axis] = 0; at[axis] < length; ++at[axis])
      out.weights[out.size.Index(at)] = changed[at[axis]];
  });
  return out;
}

// Element i is the sum of the first i values.
std::vector<double> RunningSums(const std::vector<double>& line) {
  std::vector<double> sums(line.size() + 1);
  std::partial_sum(line.begin(), line.end(), sums.begin() + 1);
  return sums;
}

}  // namespace

Stencil BoxMeans(Stencil picture, int radius) {
  for (int axis = 0; axis < kAxes; ++axis) {
    const int n = picture.size.sides()[axis];
    picture = ChangeLines(picture, axis, n, [=](std::vector<double> line) {
      const std::vector<double> sums = RunningSums(line);
      for (int i = 0; i < n; ++i) {
        const auto [first, end] = std::pair(std::max(i - radius, 0), std::min(i + radius + 1, n));
        line[i] = (sums[end] - sums[first]) / (end - first);
      }
      return line;
    });
  }
  return picture;
}

Offset PeakOf(const Stencil& picture) {
  const int64_t at = std::ranges::max_element(picture.weights) - picture.weights.begin();
  const int64_t row = at / picture.size.width;
  return {static_cast<int>(at % picture.size.width), static_cast<int>(row % picture.size.height),
          static_cast<int>(row / picture.size.height)};
}

Position CentroidOf(const Stencil& picture, double share) {
  const double threshold = share * std::ranges::max(picture.weights);
  Position centroid = {};
  double mass = 0;
  ForEachPixel(picture.size, [&](const Offset& at) {
    const double weight = std::max(picture.weights[picture.size.Index(at)] - threshold, 0.0);
    mass += weight;
    for (int axis = 0; axis < kAxes; ++axis) centroid[axis] += weight * at[axis];
  });
  for (double& position : centroid) position /= mass;
  return centroid;
}

Stencil Resampled(Stencil picture, const Position& centre, const Position& ratio, Size size) {
  for (int axis = 0; axis < kAxes; ++axis) {
    const int length = size.sides()[axis];
    picture = ChangeLines(picture, axis, length, [&](const std::vector<double>& line) {
      const std::vector<double> sums = RunningSums(line);
      // Catmull and Rom's spline through the light up to each edge between pixels.
      const auto light_up_to = [&](int edge) {
        const double position = centre[axis] + 0.5 + (edge - (length >> 1) - 0.5) * ratio[axis];
        const double t = position - std::floor(position);
        const auto at = [&](int i) {
          return sums[static_cast<size_t>(
              std::clamp<double>(std::floor(position) + i, 0, line.size()))];
        };
        return at(0) + t / 2 *
                           (at(1) - at(-1) +
                            t * (2 * at(-1) - 5 * at(0) + 4 * at(1) - at(2) +
                                 t * (3 * (at(0) - at(1)) + at(2) - at(-1))));
      };
      std::vector<double> out(length);
      for (int i = 0; i < length; ++i) out[i] = light_up_to(i + 1) - light_up_to(i);
      return out;
    });
  }
  return picture;
}

}  // namespace recorrect::internal
