#include "engine/models/degradation.h"

#include <utility>

namespace recorrect::internal {
namespace {

class DiagonalOperator final : public LinearOperator {
 public:
  DiagonalOperator(Kernels& kernels, std::shared_ptr<const Spectrum> response)
      : kernels_(kernels), response_(std::move(response)) {}

  absl::Status Apply(const Plane& x, Plane& out) override {
    kernels_.Filter(*response_, /*transposed=*/false, x, out);
    return absl::OkStatus();
  }
  absl::Status Vjp(const Plane& /*x*/, const Plane& w, Plane& out) override {
    kernels_.Filter(*response_, /*transposed=*/true, w, out);
    return absl::OkStatus();
  }

 private:
  Kernels& kernels_;
  std::shared_ptr<const Spectrum> response_;
};

}  // namespace

std::shared_ptr<const Spectrum> LinearMap::ResponseOn(Kernels& kernels) const {
  auto response = std::make_shared<Spectrum>(kernels.NewSpectrum());
  if (const auto axes = ResponseByAxes(kernels.size())) {
    kernels.Expand(*axes, *response);
    return response;
  }
  const size_t count = kernels.size().pixels();
  const auto gains = std::make_unique_for_overwrite<float[]>(count);
  Response(kernels.size(), {gains.get(), count});
  kernels.Upload(gains.get(), *response);
  return response;
}

std::unique_ptr<Operator> BindResponse(Kernels& kernels, std::shared_ptr<const Spectrum> response) {
  return std::make_unique<DiagonalOperator>(kernels, std::move(response));
}

}  // namespace recorrect::internal
