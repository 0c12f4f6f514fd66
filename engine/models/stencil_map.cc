#include "engine/models/stencil_map.h"

#include <algorithm>
#include <map>
#include <mutex>
#include <utility>

#include "engine/models/stencil.h"

namespace recorrect::internal {
namespace {

// As many taps cost as much as a transform there and back, on the same number of pixels.
constexpr double kTapsPerTransform = 120;
// The share of a blur that may lie beyond its reach. A microscope's cone of light never ends, and
// what enters a volume from afar is smooth enough for a thinner margin to stand in for it.
constexpr double kBeyondPlanarReach = 2e-4;
constexpr double kBeyondVolumeReach = 0.25;

// An asymmetric PSF is solved on a periodic grid, where light that passes the margin at one end
// enters the frame at the other.
Offset VolumeReach(const Stencil& psf, bool symmetric) {
  Offset reach = Extent(psf, kBeyondVolumeReach);
  if (symmetric) return reach;
  const Offset nearly_all = Extent(psf, 0.04);
  for (int axis = 0; axis < kAxes; ++axis)
    reach[axis] = std::min(reach[axis] + 3, nearly_all[axis]);
  return reach;
}

class DirectOperator final : public LinearOperator {
 public:
  DirectOperator(Kernels& kernels, std::span<const Stencil> passes)
      : first_(kernels.PlanConvolution(passes.front())) {
    if (passes.size() == 1) return;
    second_ = kernels.PlanConvolution(passes.back());
    between_ = kernels.NewPlane();
  }

  absl::Status Apply(const Plane& x, Plane& out) override {
    first_->Apply(x, second_ ? between_ : out);
    if (second_) second_->Apply(between_, out);
    return absl::OkStatus();
  }
  absl::Status Vjp(const Plane&, const Plane& w, Plane& out) override {
    if (second_) second_->ApplyTransposed(w, between_);
    first_->ApplyTransposed(second_ ? between_ : w, out);
    return absl::OkStatus();
  }

 private:
  std::unique_ptr<Convolution> first_;
  std::unique_ptr<Convolution> second_;
  Plane between_;
};

// Mirrors the image out into a larger grid, on which the convolution may wrap round.
class PaddedOperator final : public LinearOperator {
 public:
  PaddedOperator(Kernels& kernels, const LinearMap& map, Size padded, const Offset& margin)
      : frame_(kernels.size()),
        at_(margin),
        outer_(kernels.Companion({padded, Basis::kFourier})),
        response_(map.ResponseOn(*outer_)) {}

  absl::Status Apply(const Plane& x, Plane& out) override { return Run(false, x, out); }
  absl::Status Vjp(const Plane&, const Plane& w, Plane& out) override { return Run(true, w, out); }

 private:
  absl::Status Run(bool transposed, const Plane& in, Plane& out) {
    Plane padded = outer_->NewPlane();
    Plane blurred = outer_->NewPlane();
    outer_->Pad(frame_, at_, /*mirrored=*/!transposed, in, padded);
    outer_->Filter(*response_, transposed, padded, blurred);
    outer_->Unpad(frame_, at_, /*mirrored=*/transposed, blurred, out);
    return absl::OkStatus();
  }

  Size frame_;
  Offset at_;
  std::shared_ptr<Kernels> outer_;
  std::shared_ptr<const Spectrum> response_;
};

}  // namespace

// Threads that have kernels of their own may bind one map at once.
class StencilMap::SharedResponses {
 public:
  std::shared_ptr<const Spectrum> Find(const Kernels& kernels) {
    const std::lock_guard lock(mutex_);
    const auto found = by_kernels_.find(&kernels);
    return found != by_kernels_.end() ? found->second.lock() : nullptr;
  }
  void Add(const Kernels& kernels, const std::shared_ptr<const Spectrum>& response) {
    const std::lock_guard lock(mutex_);
    std::erase_if(by_kernels_, [](const auto& entry) { return entry.second.expired(); });
    by_kernels_[&kernels] = response;
  }

 private:
  std::mutex mutex_;
  std::map<const Kernels*, std::weak_ptr<const Spectrum>> by_kernels_;
};

StencilMap::StencilMap(std::vector<Stencil> passes)
    : passes_(std::move(passes)),
      symmetric_(std::ranges::all_of(passes_, IsSymmetric)),
      shared_(std::make_shared<SharedResponses>()) {
  for (const Stencil& pass : passes_) {
    const Offset extent = pass.size.is_volume() && passes_.size() == 1
                              ? VolumeReach(pass, symmetric_)
                              : Extent(pass, kBeyondPlanarReach);
    for (int axis = 0; axis < kAxes; ++axis) reach_[axis] += extent[axis];
  }
}

std::unique_ptr<StencilMap> StencilMap::Scaled(double factor) const {
  auto copy = std::make_unique<StencilMap>(*this);
  if (factor == 1) return copy;
  copy->shared_ = std::make_shared<SharedResponses>();
  for (float& weight : copy->passes_.front().weights) weight *= factor;
  return copy;
}

std::unique_ptr<Operator> StencilMap::Bind(Kernels& kernels) const {
  const Size size = kernels.size();
  if (kernels.grid().basis == Basis::kFourier) return BindResponse(kernels, ResponseOn(kernels));
  const Size padded = symmetric_ ? size : FastSize(size, LargestRadius(passes_));
  int64_t taps = 0;
  for (const Stencil& pass : passes_) taps += pass.size.pixels();
  const double affordable = std::min(kTapsPerTransform * padded.pixels() / size.pixels(), 255.0);
  if (!size.is_volume() && taps <= affordable) {
    return std::make_unique<DirectOperator>(kernels, passes_);
  }
  if (symmetric_) return BindResponse(kernels, ResponseOn(kernels));
  return std::make_unique<PaddedOperator>(kernels, *this, padded, LargestRadius(passes_));
}

void StencilMap::Response(Size size, std::span<float> out) const {
  std::ranges::fill(out, 1);
  for (const Stencil& pass : passes_) MultiplyByResponse(pass, size, out);
}

std::optional<AxisGains> StencilMap::ResponseByAxes(Size size) const {
  if (passes_.size() == 1) return {};
  AxisGains gains;
  for (size_t axis = 0; axis < kAxes; ++axis) {
    Offset line = {1, 1, 1};
    line[axis] = size.sides()[axis];
    gains.axes[axis].assign(line[axis], 1);
    if (axis < passes_.size()) MultiplyByResponse(passes_[axis], Size::Of(line), gains.axes[axis]);
  }
  return gains;
}

std::shared_ptr<const Spectrum> StencilMap::ResponseOn(Kernels& kernels) const {
  std::shared_ptr<const Spectrum> response = shared_->Find(kernels);
  if (response != nullptr) return response;
  if (kernels.grid().basis == Basis::kCosine) {
    response = LinearMap::ResponseOn(kernels);
  } else {
    Plane taps = kernels.NewPlane();
    kernels.Upload(Wrapped(PointImage(), kernels.size()).data(), kernels.size().width, taps);
    auto spectrum = std::make_shared<Spectrum>(kernels.NewSpectrum());
    kernels.Respond(taps, *spectrum);
    response = std::move(spectrum);
  }
  shared_->Add(kernels, response);
  return response;
}

Stencil StencilMap::PointImage() const {
  if (passes_.size() == 1) return passes_.front();
  Stencil image = Cropped({{1, 1}, {1}}, LargestRadius(passes_));
  ForEachPixel(image.size, [&](const Offset& at) {
    float& weight = image.weights[image.size.Index(at)] = 1;
    for (size_t axis = 0; axis < passes_.size(); ++axis) weight *= passes_[axis].weights[at[axis]];
  });
  return image;
}

}  // namespace recorrect::internal
