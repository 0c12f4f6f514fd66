#include "recorrect/image.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "base/status_macros.h"
#include "engine/core/samples.h"

namespace recorrect {
namespace {

constexpr size_t kMaxDimensions = 8;

absl::Status ShapeError(std::span<const int64_t> shape, const std::string& cause) {
  return absl::InvalidArgumentError(
      absl::StrCat("the image's shape is ", absl::StrJoin(shape, " x "), ", but ", cause));
}

}  // namespace

absl::Status ValidateShape(std::span<const int64_t> shape) {
  if (shape.size() < 2 || shape.size() > kMaxDimensions) {
    return absl::InvalidArgumentError(
        absl::StrCat("an image needs 2 to ", kMaxDimensions,
                     " dimensions, ending with height and width, but this has ", shape.size()));
  }
  if (std::ranges::min(shape) < 1) return ShapeError(shape, "every dimension must be at least 1");
  const auto sides = shape.last<2>();
  if (std::ranges::max(sides) > kMaxSide) {
    return ShapeError(shape, absl::StrCat("the limit is ", kMaxSide, " pixels a side. Crop it."));
  }
  const double planes = std::accumulate(shape.begin(), shape.end() - 2, 1.0, std::multiplies());
  if (planes > kMaxPlanes || planes * sides[0] * sides[1] > kMaxSamples) {
    return ShapeError(shape, absl::StrCat("the limits are ", kMaxPlanes, " planes and ",
                                          kMaxSamples, " samples. Split it into several images."));
  }
  return absl::OkStatus();
}

absl::Status ValidateImage(const Image& image) {
  return internal::ValidateSamples(image, /*may_be_absent=*/false);
}

absl::Status internal::ValidateSamples(const Image& image, bool may_be_absent) {
  RECORRECT_RETURN_IF_ERROR(ValidateShape(image.shape));
  const int64_t expected =
      std::accumulate(image.shape.begin(), image.shape.end(), int64_t{1}, std::multiplies());
  if (std::ssize(image.samples) != expected) {
    return ShapeError(image.shape, absl::StrCat("it has ", image.samples.size(), " samples"));
  }
  // No early exit, so that the loop vectorises; the search runs only on bad data.
  const auto is_bad = [nan_is_bad = !may_be_absent](float sample) {
    return (int{std::isinf(sample)} | (int{std::isnan(sample)} & int{nan_is_bad})) != 0;
  };
  int any_bad = 0;
  for (const float sample : image.samples) any_bad |= int{is_bad(sample)};
  if (any_bad == 0) return absl::OkStatus();
  const int64_t at = std::ranges::find_if(image.samples, is_bad) - image.samples.begin();
  const int64_t line = at / image.width();
  return absl::InvalidArgumentError(absl::StrCat(
      "the sample at ",
      image.planes() > 1 ? absl::StrCat("plane ", line / image.height(), ", ") : "", "row ",
      line % image.height(), ", column ", at % image.width(), " is ",
      std::isnan(image.samples[at]) ? "NaN" : "infinite", ". Replace it with a finite value",
      may_be_absent ? ", or with NaN to mark it as absent." : "."));
}

}  // namespace recorrect
