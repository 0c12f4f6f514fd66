#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_format.h"
#include "base/status_macros.h"
#include "engine/models/backdrop.h"
#include "engine/models/blur.h"
#include "recorrect/psf.h"

namespace recorrect {
namespace internal {
namespace {

struct Spot {
  Offset at;
  float height;
};

// Most of a field of beads is bare, even where its borders are not level.
Backdrop BackdropOfField(const Stencil& picture) {
  if (const std::optional<Backdrop> backdrop = FindBackdrop(picture)) return *backdrop;
  std::vector<float> levels = picture.weights;
  const auto middle = levels.begin() + std::ssize(levels) / 2;
  std::ranges::nth_element(levels, middle);
  return {*middle};
}

// The width at half height of the spot, along each axis.
Offset WidthsOf(const Stencil& picture, const Spot& spot) {
  Offset widths = {1, 1, 1};
  for (int i = 0; i < 2 * kAxes; ++i) {
    for (Offset at = spot.at;; ++widths[i / 2]) {
      at[i / 2] += i % 2 * 2 - 1;
      if (!Region{.end = picture.size.sides()}.Holds(at) ||
          picture.weights[picture.size.Index(at)] < spot.height / 2)
        break;
    }
  }
  return widths;
}

bool Within(const Offset& a, const Offset& b, const Offset& reach, double factor) {
  for (int axis = 0; axis < kAxes; ++axis) {
    if (std::abs(a[axis] - b[axis]) > factor * reach[axis]) return false;
  }
  return true;
}

// Brightest first, and none within another's glow.
std::vector<Spot> FindSpots(const Stencil& smooth, float least, const Offset& widths) {
  constexpr size_t kMostSpots = 500;
  std::vector<Spot> bright;
  ForEachPixel(smooth.size, [&](const Offset& at) {
    if (const float height = smooth.weights[smooth.size.Index(at)]; height >= least)
      bright.push_back({at, height});
  });
  std::ranges::sort(bright, {}, [](const Spot& spot) { return std::pair(-spot.height, spot.at); });
  std::vector<Spot> spots;
  for (const Spot& pixel : bright) {
    const auto glows_on_it = [&](const Spot& spot) {
      return Within(spot.at, pixel.at, widths, 1.5);
    };
    if (spots.size() < kMostSpots && std::ranges::none_of(spots, glows_on_it))
      spots.push_back(pixel);
  }
  return spots;
}

Position CentreOf(const Stencil& picture, const Spot& spot, const Offset& widths) {
  const Size window = Size::Of({2 * widths[0] + 1, 2 * widths[1] + 1, 2 * widths[2] + 1});
  Position centre = {1.0 * spot.at[0], 1.0 * spot.at[1], 1.0 * spot.at[2]};
  const Position within = CentroidOf(Resampled(picture, centre, {1, 1, 1}, window), 0.4);
  for (int axis = 0; axis < kAxes; ++axis) centre[axis] += within[axis] - widths[axis];
  return centre;
}

// The part of `picture` within `reach` of `at`, and where that starts.
std::pair<Stencil, Offset> Surroundings(const Stencil& picture, const Offset& at,
                                        const Offset& reach) {
  Offset first;
  Offset sides;
  for (int axis = 0; axis < kAxes; ++axis) {
    first[axis] = std::max(at[axis] - reach[axis], 0);
    sides[axis] = std::min(at[axis] + reach[axis] + 1, picture.size.sides()[axis]) - first[axis];
  }
  Stencil part = {Size::Of(sides)};
  ForEachPixel(part.size, [&](const Offset& p) {
    part.weights.push_back(
        picture.weights[picture.size.Index({first[0] + p[0], first[1] + p[1], first[2] + p[2]})]);
  });
  return {std::move(part), first};
}

}  // namespace
}  // namespace internal

absl::StatusOr<PreparedPsf> DistilPsf(const Image& beads, std::array<int64_t, 3> wanted) {
  using namespace internal;  // NOLINT(google-build-using-namespace)
  RECORRECT_RETURN_IF_ERROR(ValidateImage(beads));
  RECORRECT_RETURN_IF_ERROR(ValidatePsfSides(wanted));
  if (beads.planes() != PsfSize(beads).depth) {
    return absl::InvalidArgumentError(
        "the beads must be one plane or one stack. Split the channels.");
  }
  Stencil picture = {PsfSize(beads), beads.samples};
  const float top = std::ranges::max(picture.weights);
  const Backdrop backdrop = BackdropOfField(picture);
  FlattenHotPixels(picture, backdrop);
  for (float& weight : picture.weights) weight -= backdrop.level;
  const Stencil smooth = BoxMeans(picture, 1);
  const Spot brightest = {PeakOf(smooth), std::ranges::max(smooth.weights)};
  const Offset widths = WidthsOf(smooth, brightest);
  Offset half;
  for (int axis = 0; axis < kAxes; ++axis) {
    half[axis] = wanted[axis] > 0
                     ? static_cast<int>(wanted[axis] / 2)
                     : std::min(5 * widths[axis] / 2 + 1, picture.size.sides()[axis] / 2);
  }
  const Size size =
      Size::Of({2 * half[0] + 1, 2 * half[1] + 1, picture.size.is_volume() ? 2 * half[2] + 1 : 1});

  const std::vector<Spot> spots =
      FindSpots(smooth, std::max<float>(0.2F * brightest.height, 3 * backdrop.noise), widths);
  Stencil sum = {size, std::vector<float>(size.pixels())};
  int used = 0;
  for (const Spot& spot : spots) {
    const auto crowds = [&](const Spot& other) {
      return &other != &spot && Within(spot.at, other.at, widths, 3);
    };
    const auto [near, first] =
        Surroundings(picture, spot.at, {half[0] + 4, half[1] + 4, half[2] + 4});
    const Spot within = {{spot.at[0] - first[0], spot.at[1] - first[1], spot.at[2] - first[2]},
                         spot.height};
    bool cut = false;
    for (int axis = 0; axis < kAxes; ++axis) {
      const int n = picture.size.sides()[axis];
      cut = cut || (n > 1 && std::min(spot.at[axis], n - 1 - spot.at[axis]) < widths[axis]);
    }
    const bool saturated =
        backdrop.noise > 0 &&
        std::ranges::count(near.weights, static_cast<float>(top - backdrop.level)) > 3;
    // A clump is brighter than one bead.
    const bool clump = spots.size() > 2 && spot.height > 1.7F * spots[spots.size() / 2].height;
    if (cut || saturated || clump || std::ranges::any_of(spots, crowds)) continue;
    const Stencil bead = Resampled(near, CentreOf(near, within, widths), {1, 1, 1}, size);
    std::ranges::transform(sum.weights, bead.weights, sum.weights.begin(), std::plus());
    ++used;
  }
  if (used == 0 || !(brightest.height > 0)) {
    return absl::InvalidArgumentError(
        absl::StrFormat("of %d bright spots, none is a lone, unsaturated bead clear of the "
                        "borders. Use a sparser sample, or crop one bead and give it as psf:file=.",
                        spots.size()));
  }
  sum = WithoutBackdrop(std::move(sum), {0, backdrop.noise * std::sqrt(used)}, /*alone=*/true);
  sum.weights = Normalised(std::move(sum.weights));
  return PreparedPsf{
      Gathered({&sum, 1}, beads.shape),
      absl::StrFormat("averaged %d of %d bright spots, less their background and its noise", used,
                      spots.size())};
}

}  // namespace recorrect
