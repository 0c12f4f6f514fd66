#include "engine/choice/lambda_search.h"

#include <algorithm>
#include <cmath>
#include <deque>

#include "base/status_macros.h"

namespace recorrect::internal {
namespace {

constexpr double kRatio = 2.4;

}  // namespace

std::array<double, 2> OpeningLambdas(double guess) { return {guess, guess / kRatio}; }

absl::StatusOr<Weighting> SearchLambda(Regularizer regularizer, double guess, int max_calls,
                                       const RiskOf& risk) {
  // risks[i] belongs to lowest kRatio^i.
  std::deque<double> risks;
  double lowest = guess;
  const auto best = [&] { return std::ranges::min_element(risks) - risks.begin(); };
  while (std::ssize(risks) < max_calls) {
    if (!risks.empty() && best() == 0) {
      lowest /= kRatio;
      RECORRECT_ASSIGN_OR_RETURN(risks.emplace_front(), risk(regularizer, lowest));
    } else if (risks.empty() || best() == std::ssize(risks) - 1) {
      const double next = lowest * std::pow(kRatio, risks.size());
      RECORRECT_ASSIGN_OR_RETURN(risks.emplace_back(), risk(regularizer, next));
    } else {
      break;
    }
  }
  const auto i = best();
  double position = i;
  if (i > 0 && i + 1 < std::ssize(risks)) {
    position += (risks[i - 1] - risks[i + 1]) / (2 * (risks[i - 1] - 2 * risks[i] + risks[i + 1]));
  }
  return Weighting{regularizer, lowest * std::pow(kRatio, position), risks[i]};
}

absl::StatusOr<Weighting> Challenge(const Weighting& best, const Weighting& rival, int max_calls,
                                    const RiskOf& risk) {
  if (rival.risk >= best.risk * (1 - 5e-4)) return best;
  return SearchLambda(rival.regularizer, rival.lambda, max_calls,
                      [&](Regularizer regularizer, double lambda) {
                        return lambda == rival.lambda ? rival.risk : risk(regularizer, lambda);
                      });
}

}  // namespace recorrect::internal
