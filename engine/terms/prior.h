#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/backend/terms.h"

namespace recorrect::internal {

// What a trained file holds. docs/method.md has its layout and the energy.
struct Prior {
  static constexpr double kUsualFlatness = 0.5;

  // What a regulariser is asked to do.
  struct Demand {
    double lambda;
    // The lambda, over the contrast, that would smooth as much under the L2 fidelity.
    double level;
    double contrast;
    // The blur's mean gain over its root mean square: 1 for none, and little for a wide lens's.
    double flatness = kUsualFlatness;
  };

  // A field of experts for images of unit contrast, and how it changes with the demand.
  struct Bank {
    struct Powers {
      float of_level;
      float of_flatness;
    };

    Experts For(const Demand& demand) const;

    Experts usual;
    // For each expert.
    std::vector<Powers> weight_powers;
    std::vector<Powers> filter_powers;
  };

  // From Options::prior: the built-in one if that is empty.
  static absl::StatusOr<Prior> Parse(std::string_view bytes);

  Bank grey;
  std::optional<Bank> colour;
};

}  // namespace recorrect::internal
