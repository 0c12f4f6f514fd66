#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "base/status_macros.h"
#include "engine/models/backdrop.h"
#include "engine/models/blur.h"
#include "engine/models/stencil.h"
#include "recorrect/psf.h"

namespace recorrect {
namespace internal {
namespace {

Position MiddleOf(Size size) {
  const auto half = [](int side) -> double { return side >> 1; };
  return {half(size.width), half(size.height), half(size.depth)};
}

double Distance(const Position& a, const Position& b) {
  return std::max({std::abs(a[0] - b[0]), std::abs(a[1] - b[1]), std::abs(a[2] - b[2])});
}

// As programs that convolve by FFT keep it: the peak on the first pixel, and the rest wrapped
// round.
bool LiesInTheCorners(const Stencil& kernel) {
  const Offset peak = PeakOf(kernel);
  const Size size = kernel.size;
  if (std::min(size.height, size.width) < 5) return false;
  for (const int axis : {0, 1}) {
    if (peak[axis] > 0 && peak[axis] < size.sides()[axis] - 1) return false;
  }
  const float floor = std::ranges::min(kernel.weights);
  const auto height = [&](int x, int y) {
    return kernel.weights[size.Index({x, y, peak[2]})] - floor;
  };
  const float least = std::min({height(0, 0), height(size.width - 1, 0), height(0, size.height - 1),
                                height(size.width - 1, size.height - 1)});
  return least > 0.01F * height(peak[0], peak[1]) &&
         least > 2 * height(size.width / 2, size.height / 2);
}

Stencil Unwrapped(const Stencil& kernel) {
  const int peak_slice = PeakOf(kernel)[2];
  Stencil out = kernel;
  ForEachPixel(kernel.size, [&](const Offset& at) {
    Offset to = at;
    const bool slices_too = peak_slice == 0 || peak_slice == kernel.size.depth - 1;
    for (int axis = 0; axis < (slices_too ? 3 : 2); ++axis) {
      const int n = kernel.size.sides()[axis];
      to[axis] = (at[axis] + n / 2) % n;
    }
    out.weights[out.size.Index(to)] = kernel.weights[out.size.Index(at)];
  });
  return out;
}

// The negative of a dark mark on a light ground, as of a path drawn on paper.
std::optional<Stencil> AsLightOnDark(Stencil kernel) {
  const float top = std::ranges::max(kernel.weights);
  const float depth = top - std::ranges::min(kernel.weights);
  const Size size = kernel.size;
  bool light_rim = depth > 0.25F * top && std::min(size.height, size.width) >= 7;
  ForEachPixel(size, [&](const Offset& at) {
    float& weight = kernel.weights[size.Index(at)];
    weight = top - weight;
    if (light_rim && (at[0] % (size.width - 1) == 0 || at[1] % (size.height - 1) == 0))
      light_rim = weight < 0.2F * depth;
  });
  if (!light_rim) return std::nullopt;
  return kernel;
}

// Returns the backdrop that it took off.
std::optional<Backdrop> Clean(Stencil& kernel, std::vector<std::string>& steps) {
  std::optional<Backdrop> backdrop = FindBackdrop(kernel);
  if (!backdrop) return std::nullopt;
  Stencil flattened = kernel;
  const int hot = backdrop->noise > 0 ? FlattenHotPixels(flattened, *backdrop) : 0;
  // If no bead remains, it was as sharp as a pixel.
  if (const auto remaining = hot > 0 ? FindBackdrop(flattened) : std::nullopt) {
    kernel = std::move(flattened);
    backdrop = remaining;
    steps.push_back(absl::StrFormat("filled in %d hot pixel%s", hot, hot > 1 ? "s" : ""));
  }
  const double share = backdrop->level / std::ranges::max(kernel.weights);
  kernel = WithoutBackdrop(std::move(kernel), *backdrop, /*alone=*/backdrop->is_raw());
  steps.push_back(absl::StrFormat("took off a %sbackground of %.1f %% of its peak%s",
                                  backdrop->slope == Position{} ? "" : "sloping ",
                                  100 * std::abs(share),
                                  backdrop->noise > 0 ? ", and the noise on it" : ""));
  return backdrop;
}

// Adds each step that it takes to `steps`.
Stencil Prepare(Stencil kernel, const PsfPreparation& how, std::vector<std::string>& steps) {
  if (std::optional<Stencil> negative = AsLightOnDark(kernel)) {
    kernel = *std::move(negative);
    steps.emplace_back("took its negative, since it is dark on a light ground");
  }
  if (how.centre != PsfCentre::kMiddle && LiesInTheCorners(kernel)) {
    kernel = Unwrapped(kernel);
    steps.emplace_back("moved its peak from the corner to the middle");
  }
  const std::optional<Backdrop> backdrop = Clean(kernel, steps);
  if (!(std::ranges::max(kernel.weights) > 0)) return kernel;

  const Position middle = MiddleOf(kernel.size);
  const Position peak = CentroidOf(kernel, 0.5);
  const Position centroid = CentroidOf(kernel, 0);
  Position centre = middle;
  if (how.centre == PsfCentre::kCentroid) {
    centre = centroid;
  } else if (how.centre == PsfCentre::kPeak ||
             (how.centre == PsfCentre::kAuto && backdrop && backdrop->is_raw())) {
    centre = peak;
  } else if (how.centre == PsfCentre::kAuto && Distance(peak, middle) > 0.9 &&
             Distance(peak, centroid) < 0.3 * Distance(peak, middle)) {
    steps.push_back(
        absl::StrFormat("its peak is %.1f pixels off its middle, which shifts the result: if that "
                        "is not meant, add centre=peak",
                        Distance(peak, middle)));
  }
  if (Distance(centre, middle) < 0.1) {
    centre = middle;
  } else {
    steps.push_back(absl::StrFormat("centred it, by %.1f pixels", Distance(centre, middle)));
  }

  Position ratio = how.voxel_ratio;
  Offset sides;
  for (int axis = 0; axis < kAxes; ++axis) {
    const int n = kernel.size.sides()[axis];
    if (n == 1 || std::abs(ratio[axis] - 1) < 0.01) ratio[axis] = 1;
    const double furthest = std::max(centre[axis], n - 1 - centre[axis]);
    sides[axis] = 2 * static_cast<int>(std::ceil((furthest + 0.5) / ratio[axis] - 0.5)) + 1;
  }
  if (ratio != Position{1, 1, 1}) {
    steps.push_back(absl::StrFormat(
        "resampled it to the image's pixels, which are %.3g times as wide%s", ratio[0],
        ratio[2] != 1 ? absl::StrFormat(" and %.3g times as deep", ratio[2]) : ""));
  } else if (centre == middle) {
    return kernel;
  }
  return Resampled(std::move(kernel), centre, ratio, Size::Of(sides));
}

}  // namespace
}  // namespace internal

absl::StatusOr<PreparedPsf> PreparePsf(const Image& psf, const PsfPreparation& how) {
  if (const absl::Status status = ValidateImage(psf); !status.ok())
    return internal::ValidatePsf(psf);
  const internal::Size size = internal::PsfSize(psf);
  double growth = psf.samples.size();
  for (int axis = 0; axis < internal::kAxes; ++axis) {
    if (size.sides()[axis] > 1) growth /= how.voxel_ratio[axis];
  }
  if (!(growth > 0 && 8 * growth <= kMaxSamples) || std::ranges::max(how.voxel_ratio) > 100) {
    return absl::InvalidArgumentError(
        absl::StrFormat("the image's pixels are %g times as wide as the PSF's, which cannot be "
                        "right. Check the pixel sizes that both files state, or add resample=no.",
                        how.voxel_ratio[0]));
  }
  std::vector<internal::Stencil> kernels;
  std::vector<std::string> account;
  for (auto first = psf.samples.begin(); first != psf.samples.end(); first += size.pixels()) {
    std::vector<std::string> steps;
    kernels.push_back(internal::Prepare({size, {first, first + size.pixels()}}, how, steps));
    if (steps.size() > account.size()) account = std::move(steps);
  }
  PreparedPsf prepared = {internal::Gathered(kernels, psf.shape), absl::StrJoin(account, "; ")};
  RECORRECT_RETURN_IF_ERROR(internal::ValidatePsf(prepared.psf));
  return prepared;
}

}  // namespace recorrect
