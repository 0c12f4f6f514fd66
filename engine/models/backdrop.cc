#include "engine/models/backdrop.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <span>
#include <utility>

namespace recorrect::internal {
namespace {

double MedianOf(std::vector<double> values) {
  const auto middle = values.begin() + values.size() / 2;
  std::ranges::nth_element(values, middle);
  return *middle;
}

// The root mean square, without the largest twentieth, scaled to be right for Gaussian values.
double TrimmedDeviation(std::vector<double> values) {
  for (double& value : values) value *= value;
  std::ranges::sort(values);
  const size_t kept = values.size() - values.size() / 20;
  return 1.148 * std::sqrt(std::accumulate(values.begin(), values.begin() + kept, 0.0) / kept);
}

double LevelAt(const Backdrop& backdrop, Size size, const Offset& at) {
  double level = backdrop.level;
  for (int axis = 0; axis < kAxes; ++axis)
    level += backdrop.slope[axis] * (at[axis] - (size.sides()[axis] - 1) / 2.0);
  return level;
}

struct RimPixel {
  Offset at;
  double value;
  double step;  // To its neighbour on the rim, scaled to have the deviation of the noise.
};

// The four sides of each slice, from the slice of the peak outwards.
std::vector<RimPixel> RimOf(const Stencil& picture) {
  const Size size = picture.size;
  std::vector<RimPixel> rim;
  ForEachPixel(size, [&](const Offset& at) {
    const bool on_side = at[0] == 0 || at[0] == size.width - 1;
    if (!on_side && at[1] > 0 && at[1] < size.height - 1) return;
    const Offset next = on_side ? Offset{at[0], Mirror(at[1] - 1, size.height), at[2]}
                                : Offset{at[0] - 1, at[1], at[2]};
    const double value = picture.weights[size.Index(at)];
    rim.push_back({at, value, (value - picture.weights[size.Index(next)]) / std::sqrt(2.0)});
  });
  const int focus = PeakOf(BoxMeans(picture, 1))[2];
  std::ranges::sort(rim, {}, [&](const RimPixel& pixel) {
    return std::pair(std::abs(pixel.at[2] - focus), size.Index(pixel.at));
  });
  return rim;
}

template <typename Quantity>
std::vector<double> EachOf(std::span<const RimPixel> rim, Quantity quantity) {
  std::vector<double> values(rim.size());
  std::ranges::transform(rim, values.begin(), std::identity(), quantity);
  return values;
}

// Away from the focus, a cone of light reaches the rim. This is the part before it does.
std::span<const RimPixel> UnlitPart(std::span<const RimPixel> rim, int slices) {
  const double noise = TrimmedDeviation(EachOf(rim, &RimPixel::step));
  const auto mean = [](std::span<const RimPixel> part) {
    const std::vector<double> values = EachOf(part, &RimPixel::value);
    return std::accumulate(values.begin(), values.end(), 0.0) / std::ssize(part);
  };
  for (size_t count = 3 * rim.size() / slices; count < rim.size(); count *= 2) {
    const std::span<const RimPixel> next = rim.subspan(count, std::min(count, rim.size() - count));
    const double chance = noise * std::sqrt(1.0 / count + 1.0 / next.size());
    if (mean(next) - mean(rim.first(count)) > 2 * chance) return rim.first(count);
  }
  return rim;
}

std::vector<double> ExcessOver(const Backdrop& backdrop, Size size, std::span<const RimPixel> rim) {
  return EachOf(
      rim, [&](const RimPixel& pixel) { return pixel.value - LevelAt(backdrop, size, pixel.at); });
}

// Least squares, without the pixels that lie far off. A slope that noise could explain stays 0.
Backdrop FitPlane(Size size, std::span<const RimPixel> rim, bool may_slope) {
  Backdrop plane = {MedianOf(EachOf(rim, &RimPixel::value)),
                    TrimmedDeviation(EachOf(rim, &RimPixel::step))};
  for (int round = 0; round < (may_slope ? 3 * kAxes : 1); ++round) {
    const int axis = round % kAxes;
    const std::vector<double> excess = ExcessOver(plane, size, rim);
    const double spread = TrimmedDeviation(excess);
    std::array<double, 5> sums = {};  // Of 1, x, y, x x and x y.
    for (size_t i = 0; i < rim.size(); ++i) {
      const double x = rim[i].at[axis] - (size.sides()[axis] - 1) / 2.0;
      const std::array terms = {1.0, x, excess[i], x * x, x * excess[i]};
      for (int k = 0; k < 5 && std::abs(excess[i]) <= 4 * spread; ++k) sums[k] += terms[k];
    }
    const auto [count, x, y, xx, xy] = sums;
    const double leverage = xx - x * x / count;
    const double covariance = xy - x * y / count;
    const bool tilts =
        may_slope && leverage > 0.5 && std::abs(covariance) > 4 * spread * std::sqrt(leverage);
    const double slope = tilts ? covariance / leverage : 0;
    plane.slope[axis] += slope;
    plane.level += (y - slope * x) / count;
  }
  return plane;
}

double LightAbove(const Stencil& picture, double level) {
  return std::accumulate(picture.weights.begin(), picture.weights.end(), 0.0) -
         level * picture.size.pixels();
}

std::optional<Backdrop> BackdropAlong(std::span<const RimPixel> rim, const Stencil& picture,
                                      bool may_slope) {
  const Size size = picture.size;
  const Backdrop backdrop = FitPlane(size, rim, may_slope);
  const double spread = TrimmedDeviation(ExcessOver(backdrop, size, rim));
  // A kernel's own rim changes smoothly, or is as bright as its middle.
  const bool flat = spread <= 1.5 * backdrop.noise || spread < 0.02 * std::abs(backdrop.level);
  std::vector<double> excess;
  ForEachPixel(size, [&](const Offset& at) {
    excess.push_back(picture.weights[size.Index(at)] - LevelAt(backdrop, size, at));
  });
  const double height = std::ranges::max(excess);
  const double on_it = std::ranges::count_if(
      excess, [&](double value) { return std::abs(value) <= 3 * spread + 2e-3 * height; });
  const bool matters = (std::abs(backdrop.level) + 0.1 * backdrop.noise) * size.pixels() >
                       0.01 * LightAbove(picture, backdrop.level);
  const bool stands_out = height > 6 * spread + 1e-4 * std::abs(backdrop.level);
  if (!flat || !matters || !stands_out || on_it < 0.3 * size.pixels()) return std::nullopt;
  return backdrop;
}

// Whether each slice is the same when turned upside down, about its middle pixel or its middle.
bool IsPointSymmetric(const Stencil& picture) {
  const Size size = picture.size;
  const float tolerance = 1e-4F * std::ranges::max(picture.weights);
  const auto about = [&](int twice_x, int twice_y) {
    bool same = true;
    ForEachPixel(size, [&](const Offset& at) {
      const Offset twin = {twice_x - at[0], twice_y - at[1], at[2]};
      if (!Region{.end = size.sides()}.Holds(twin)) return;
      same = same && std::abs(picture.weights[size.Index(at)] -
                              picture.weights[size.Index(twin)]) <= tolerance;
    });
    return same;
  };
  return about(size.width - 1, size.height - 1) || about(size.width / 2 * 2, size.height / 2 * 2);
}

// A bead that is cropped tightly lights the sides, and leaves only the corners bare. They then hold
// more light than any lens sends there. A kernel that was worked out is symmetric.
std::optional<Backdrop> BackdropInCorners(std::span<const RimPixel> rim, const Stencil& picture) {
  const Size size = picture.size;
  std::vector<double> corners;
  for (const auto& [at, value, step] : rim) {
    if (at[0] % (size.width - 1) == 0 && at[1] % (size.height - 1) == 0) corners.push_back(value);
  }
  const double level = MedianOf(corners);
  for (double& corner : corners) corner -= level;
  const double light = LightAbove(picture, level);
  const double sides = std::ranges::max(rim, {}, &RimPixel::value).value - level;
  if (TrimmedDeviation(corners) > 0.3 * level || level * size.pixels() < 0.12 * light ||
      std::ranges::max(picture.weights) - level < 4 * sides || IsPointSymmetric(picture))
    return std::nullopt;
  return Backdrop{level};
}

// Sets to 0 what no path of positive pixels joins to one of at least `share` of the peak.
void KeepJoinedTo(float share, Stencil& picture) {
  const float least = share * std::ranges::max(picture.weights);
  std::vector<Offset> open;
  ForEachPixel(picture.size, [&](const Offset& at) {
    if (picture.weights[picture.size.Index(at)] >= least) open.push_back(at);
  });
  std::vector<float> kept(picture.weights.size());
  while (!open.empty()) {
    const Offset at = open.back();
    open.pop_back();
    if (!Region{.end = picture.size.sides()}.Holds(at)) continue;
    float& weight = picture.weights[picture.size.Index(at)];
    if (weight <= 0) continue;
    kept[picture.size.Index(at)] = std::exchange(weight, 0);
    for (int i = 0; i < 2 * kAxes; ++i) {
      open.push_back(at);
      open.back()[i / 2] += i % 2 * 2 - 1;
    }
  }
  picture.weights = std::move(kept);
}

// Sets to 0 the bright things that are not joined to the peak.
void DropNeighbours(Stencil& picture) {
  Stencil own = picture;
  Stencil bright = picture;
  KeepJoinedTo(1, own);
  KeepJoinedTo(0.1F, bright);
  for (size_t i = 0; i < picture.weights.size(); ++i)
    picture.weights[i] -= bright.weights[i] - own.weights[i];
}

}  // namespace

std::optional<Backdrop> FindBackdrop(const Stencil& picture) {
  const int side = std::min(picture.size.height, picture.size.width);
  if (side < 7) return std::nullopt;
  const std::vector<RimPixel> rim = RimOf(picture);
  const std::span<const RimPixel> unlit = UnlitPart(rim, picture.size.depth);
  // A few bright pixels on a rim of zeros are the kernel's own, as for a streak.
  if (std::ranges::count(unlit, 0.0, &RimPixel::value) > 0.7 * std::ssize(unlit))
    return std::nullopt;
  if (side < 9) return BackdropInCorners(unlit, picture);
  std::optional<Backdrop> backdrop = BackdropAlong(unlit, picture, /*may_slope=*/true);
  // Round the focus, a kernel's own faint rings pass for noise. Beyond it, a lopsided cone passes
  // for a slope.
  if (unlit.size() < rim.size() && !(backdrop && backdrop->level > 3 * backdrop->noise))
    backdrop = BackdropAlong(rim, picture, /*may_slope=*/false);
  return backdrop ? backdrop : BackdropInCorners(unlit, picture);
}

Stencil WithoutBackdrop(Stencil picture, const Backdrop& backdrop, bool alone) {
  ForEachPixel(picture.size, [&](const Offset& at) {
    picture.weights[picture.size.Index(at)] -= LevelAt(backdrop, picture.size, at);
  });
  // From the finest scale on, each pixel takes the first mean that stands out of the noise. Coarser
  // means leave out the pixels that are settled, whose light they would spread.
  Stencil rest = picture;
  Stencil open = {picture.size, std::vector<float>(picture.weights.size(), 1)};
  std::ranges::fill(picture.weights, 0);
  for (const int radius : {0, 1, 2, 3, 5, 8}) {
    const Stencil sums = BoxMeans(rest, radius);
    const Stencil shares = BoxMeans(open, radius);
    const double pixels = std::pow(2 * radius + 1, picture.size.is_volume() ? 3 : 2);
    for (size_t i = 0; i < picture.weights.size(); ++i) {
      const double mean = sums.weights[i] / shares.weights[i];
      if (open.weights[i] == 0 ||
          mean <= (radius < 2 ? 3.5 : 3) * backdrop.noise / std::sqrt(pixels * shares.weights[i]))
        continue;
      picture.weights[i] = mean;
      rest.weights[i] = open.weights[i] = 0;
    }
    // Coarser means would bridge the gap to them.
    if (alone && radius == 1) DropNeighbours(picture);
  }
  KeepJoinedTo(alone ? 1 : 0.2F, picture);
  return picture;
}

int FlattenHotPixels(Stencil& picture, const Backdrop& backdrop) {
  const Region whole = {.end = picture.size.sides()};
  const auto ring = [&](const Offset& at, int radius) {
    float sum = 0;
    float count = 0;
    for (int i = 0; i < 4; ++i) {
      Offset next = at;
      next[i / 2] += (i % 2 * 2 - 1) * radius;
      if (!whole.Holds(next)) continue;
      sum += picture.weights[picture.size.Index(next)];
      count += 1;
    }
    return sum / count;
  };
  const double least =
      std::max(8 * backdrop.noise, 0.02 * (std::ranges::max(picture.weights) - backdrop.level));
  int count = 0;
  ForEachPixel(picture.size, [&](const Offset& at) {
    float& pixel = picture.weights[picture.size.Index(at)];
    const double level = LevelAt(backdrop, picture.size, at);
    if (pixel - level < least) return;
    const float near = ring(at, 1);
    const float far = ring(at, 2);
    if (!(pixel - far > least && near - far < 0.03F * (pixel - far))) return;
    if (pixel - level < 5 * (near - level)) return;  // The bead's own light has noise.
    pixel = near;
    ++count;
  });
  return count;
}

}  // namespace recorrect::internal
