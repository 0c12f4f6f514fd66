#pragma once

#include <array>
#include <vector>

#include "engine/backend/terms.h"

namespace recorrect::internal {

// Work on a camera's picture of a point, held as a Stencil.

// The mean within `radius` of each pixel along each axis, in the part that exists.
Stencil BoxMeans(Stencil picture, int radius);

using Position = std::array<double, kAxes>;
Offset PeakOf(const Stencil& picture);
// Of what is brighter than `share` of the peak.
Position CentroidOf(const Stencil& picture, double share);

// A picture of this size whose middle shows `centre`, and whose pixels each gather the light of
// `ratio` of the old ones along each axis. Beyond the old picture there is none.
Stencil Resampled(Stencil picture, const Position& centre, const Position& ratio, Size size);

}  // namespace recorrect::internal
