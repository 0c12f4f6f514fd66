#pragma once

#include <utility>

#include "absl/status/statusor.h"
#include "engine/backend/kernels.h"

namespace recorrect::internal {

// The learned regulariser is stiff where an image is flat and slack at its edges, above all for
// differences of colour. A preconditioner for the first hardly moves the second. This is the term
// M S^-1 M to add to it, where M marks the edges and S is a far slacker system.
class EdgePreconditioner {
 public:
  // For the edges of `x`. `flat` is the system for the rest.
  static absl::StatusOr<EdgePreconditioner> For(Kernels& kernels, const Experts& experts,
                                                const System& flat, const Plane& x);

  void Add(Kernels& kernels, const Spectrum& response, const Plane& gradient, Plane& sum) const;

 private:
  EdgePreconditioner(const System& system, Plane marks)
      : system_(system), marks_(std::move(marks)) {}

  System system_;
  Plane marks_;
};

}  // namespace recorrect::internal
