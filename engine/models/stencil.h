#pragma once

#include <span>

#include "engine/backend/terms.h"

namespace recorrect::internal {

// Facts about a stencil, worked out on the host.

// Whether it is its own mirror image along each axis.
bool IsSymmetric(const Stencil& stencil);

// Along each axis, how far from the centre one must go to leave at most `share` of it outside.
Offset Extent(const Stencil& stencil, double share);

// The part within `extent` of its centre, with 0 where it had none.
Stencil Cropped(const Stencil& stencil, const Offset& extent);

// The least extent that holds each of them whole.
Offset LargestRadius(std::span<const Stencil> stencils);

// Summed over its slices.
Stencil Flattened(const Stencil& stencil);
// The slice that holds the peak.
Stencil FocalPlane(const Stencil& psf);

// Multiplies `gains` by its LinearMap::Response on a grid of this size.
void MultiplyByResponse(const Stencil& stencil, Size size, std::span<float> gains);

// Laid out on a grid of this size with its centre on the first pixel, wrapping round.
std::vector<float> Wrapped(const Stencil& stencil, Size size);

}  // namespace recorrect::internal
