#pragma once

#include <memory>
#include <vector>

#include "engine/models/degradation.h"

namespace recorrect::internal {

// Convolution by one stencil, or by one along each axis in turn. On a grid of the cosine basis the
// borders are mirrored, and on one of the Fourier basis they wrap round. It sums directly or goes
// through a transform, whichever is cheaper.
class StencilMap final : public LinearMap {
 public:
  explicit StencilMap(std::vector<Stencil> passes);

  std::unique_ptr<StencilMap> Scaled(double factor) const;

  std::unique_ptr<Operator> Bind(Kernels& kernels) const override;
  std::unique_ptr<LinearMap> StandIn() const override { return Scaled(1); }
  Offset reach() const override { return reach_; }
  int planes_held() const override { return symmetric_ ? 1 : 4; }
  bool is_symmetric() const override { return symmetric_; }
  void Response(Size size, std::span<float> out) const override;
  std::optional<AxisGains> ResponseByAxes(Size size) const override;
  std::shared_ptr<const Spectrum> ResponseOn(Kernels& kernels) const override;
  Stencil PointImage() const override;

 private:
  // The responses that are in use, so that a model, its stand-in and the solver hold only one.
  class SharedResponses;

  std::vector<Stencil> passes_;
  bool symmetric_;
  Offset reach_ = {};
  std::shared_ptr<SharedResponses> shared_;
};

}  // namespace recorrect::internal
