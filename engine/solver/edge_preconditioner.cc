#include "engine/solver/edge_preconditioner.h"

#include <algorithm>
#include <numeric>
#include <vector>

#include "engine/models/bead.h"
#include "engine/solver/vectors.h"

namespace recorrect::internal {

absl::StatusOr<EdgePreconditioner> EdgePreconditioner::For(Kernels& kernels, const Experts& experts,
                                                           const System& flat, const Plane& x) {
  constexpr float kSlackness = 0.03F;
  // The sum of w log(1 + q) levels off at a squared slope of about its weights over its stiffness.
  const float edge = 15 * std::accumulate(experts.weights.begin(), experts.weights.end(), 0.0F) /
                     (flat.gradient + flat.hessian + 1e-30F);
  RECORRECT_ASSIGN_OR_RETURN(std::vector<float> pixels, DownloadPlane(kernels, x));
  const Size size = {kernels.size().height / experts.channels, kernels.size().width};
  Stencil marks = {size, std::vector<float>(size.pixels())};
  ForEachPixel({size.height - 1, size.width - 1}, [&](const Offset& at) {
    float slope = 0;
    for (int c = 0; c < experts.channels; ++c) {
      const float* pixel = &pixels[c * size.pixels() + size.Index(at)];
      const float across = pixel[1] - pixel[0];
      const float down = pixel[size.width] - pixel[0];
      slope += (across * across + down * down) / experts.channels;
    }
    marks.weights[size.Index(at)] = slope / (slope + edge + 1e-30F);
  });
  marks = BoxMeans(std::move(marks), 1);
  for (int c = 0; c < experts.channels; ++c)
    std::ranges::copy(marks.weights, pixels.begin() + c * size.pixels());
  System slack = flat;
  slack.gradient *= kSlackness;
  slack.hessian *= kSlackness;
  return EdgePreconditioner(slack, UploadPlane(kernels, pixels));
}

void EdgePreconditioner::Add(Kernels& kernels, const Spectrum& response, const Plane& gradient,
                             Plane& sum) const {
  Plane part = kernels.NewPlane();
  kernels.Multiply(1, marks_, gradient, nullptr, part);
  kernels.SolveSystem(system_, response, part, nullptr, nullptr, part, nullptr);
  kernels.Multiply(1, marks_, part, &sum, sum);
}

}  // namespace recorrect::internal
