#pragma once

#include "engine/backend/plan_cache.h"
#include "engine/choice/observation.h"
#include "engine/choice/problem.h"
#include "engine/choice/sample.h"

namespace recorrect::internal {

// 1, unless the data hold finer detail than the model's blur could have left. Then it is the share
// of that blur's width which they fit. `noise_fall` is as for PowerSpectrum::Misfit.
absl::StatusOr<double> WidthAllowed(PlanCache& plans, const UnitImage& data, const Sample& sample,
                                    const Problem& problem, const Screening& screening,
                                    double noise_fall);

}  // namespace recorrect::internal
