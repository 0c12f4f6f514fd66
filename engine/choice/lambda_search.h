#pragma once

#include <array>
#include <functional>

#include "absl/status/statusor.h"
#include "engine/choice/rules.h"

namespace recorrect::internal {

// The estimated risk of a regulariser at a weight.
using RiskOf = std::function<absl::StatusOr<double>(Regularizer regularizer, double lambda)>;

struct Weighting {
  Regularizer regularizer;
  double lambda;
  double risk;  // The least that was seen.
};

// The weights that SearchLambda tries first, whatever their risks.
std::array<double, 2> OpeningLambdas(double guess);

// Walks downhill from `guess` on a geometric grid, calling `risk` at most `max_calls` >= 3 times,
// and places the minimum between grid points with a parabola.
absl::StatusOr<Weighting> SearchLambda(Regularizer regularizer, double guess, int max_calls,
                                       const RiskOf& risk);

// Gives `rival`, which has had one trial, a search of its own if that beats `best`.
absl::StatusOr<Weighting> Challenge(const Weighting& best, const Weighting& rival, int max_calls,
                                    const RiskOf& risk);

}  // namespace recorrect::internal
