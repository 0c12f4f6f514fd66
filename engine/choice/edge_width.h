#pragma once

#include <span>

#include "engine/choice/observation.h"

namespace recorrect::internal {

struct EdgeWidth {
  double sigma = 0;
  double edges = 0;  // The pixels along clean steps that it rests on. Points and lines are none.
};

// The deviation of the Gaussian blur that the sharpest steps in some planes show, if it is near
// `guess`. `noise` is the deviation of theirs.
EdgeWidth MeasureEdgeWidth(std::span<const Observation> planes, double guess, double noise);

}  // namespace recorrect::internal
