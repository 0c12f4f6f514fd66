// The cpu back end. Highway compiles this file once for each instruction set, and a device picks
// the best that the processor has when it is opened.

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <span>

#include "engine/backend/cpu/padding.h"
#include "engine/backend/cpu/thread_pool.h"
#include "engine/backend/cpu/volume_flows.h"
#include "engine/backend/cpu/workspace.h"
#include "engine/backend/device.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/backend/cpu/cpu_device.cc"
#include "hwy/foreach_target.h"

// After foreach_target.h, which includes this file again for each target.
#include "engine/backend/cpu/convolution-inl.h"
#include "engine/backend/cpu/cosine-inl.h"
#include "engine/backend/cpu/experts-inl.h"
#include "engine/backend/cpu/flow-inl.h"
#include "engine/backend/cpu/fourier-inl.h"
#include "engine/backend/cpu/penalty-inl.h"
#include "engine/backend/cpu/pointwise-inl.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace recorrect::internal::cpu::HWY_NAMESPACE {

namespace simd = cpu::HWY_NAMESPACE;

class CpuKernels final : public Kernels {
 public:
  CpuKernels(const Grid& grid, ThreadPool& pool)
      : Kernels(grid), space_(grid, pool), flows_(space_) {}

  void Upload(const float* host, int64_t stride, Plane& out) override {
    CopyRows({host, stride}, space_.rows(out));
  }
  absl::Status Download(const Plane& in, float* host, int64_t stride) override {
    CopyRows(space_.rows(in), {host, stride});
    return absl::OkStatus();
  }
  void Upload(const float* host, Spectrum& out) override { cosine().Upload(host, out); }
  absl::Status Download(const Spectrum& in, float* host) override {
    cosine().Download(in, host);
    return absl::OkStatus();
  }
  absl::Status ReadSums(std::span<double> sums) override {
    std::copy_n(sums_.begin(), sums.size(), sums.begin());
    return absl::OkStatus();
  }

  void Combine(std::span<const Term> terms, Plane& out) override {
    simd::Combine(space_, terms, out);
  }
  void Dots(std::span<const Plane* const> planes, const Plane& with, int first_slot) override {
    simd::Dots(space_, planes, with, sums_.data() + first_slot);
  }
  void Deflate(std::span<const Plane> basis, std::span<const float> weights, const Plane& in,
               Plane& out) override {
    simd::Deflate(space_, basis, weights, in, out);
  }
  void Blend(Box box, const Plane& x, const Plane& target, float step, Plane& out) override {
    simd::Blend(space_, box, x, target, step, out);
  }
  void Multiply(float scale, const Plane& a, const Plane& b, const Plane* addend,
                Plane& out) override {
    simd::Multiply(space_, scale, a, b, addend, out);
  }
  void Despeckle(const Plane& y, float threshold, Plane& out) override {
    simd::Despeckle(space_, y, threshold, out);
  }

  void Pad(Size frame, const Offset& at, bool mirrored, const Plane& inner, Plane& outer) override {
    cpu::Pad(space_, frame, at, mirrored, inner, outer);
  }
  void Unpad(Size frame, const Offset& at, bool mirrored, const Plane& outer,
             Plane& inner) override {
    cpu::Unpad(space_, frame, at, mirrored, outer, inner);
  }

  void RunFlow(const Flow& flow, const Plane& x, std::span<Plane> tape, Plane& out) override {
    if (size().is_volume()) return RunVolumeFlow(*this, space_, flow, x, tape, out);
    flows_.Apply(flow, x, tape, out);
  }
  void FlowJvp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& v,
               Plane& out) override {
    DifferentiateFlow(flow, /*transposed=*/false, x, tape, v, out);
  }
  void FlowVjp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& w,
               Plane& out) override {
    DifferentiateFlow(flow, /*transposed=*/true, x, tape, w, out);
  }
  std::unique_ptr<Convolution> PlanConvolution(const Stencil& stencil) override {
    return std::make_unique<DirectConvolution>(space_, stencil);
  }
  void ApplyTone(const Tone& tone, const Plane& x, Plane& out) override {
    simd::ApplyTone(space_, tone, x, out);
  }
  void ToneSlope(const Tone& tone, const Plane& x, const Plane& v, Plane& out) override {
    simd::ToneSlope(space_, tone, x, v, out);
  }

  void Respond(const Plane& taps, Spectrum& response) override {
    fourier().Respond(taps, response);
  }
  void Expand(const AxisGains& gains, Spectrum& response) override {
    cosine().Expand(gains, response);
  }
  void Analyse(const Plane& in, const Spectrum* response, float scale, Spectrum& out) override {
    transforms().Analyse(in, response, scale, out);
  }
  void Filter(const Spectrum& response, bool transposed, const Plane& in, Plane& out) override {
    transforms().Filter(response, transposed, in, out);
  }
  void SolveSystem(const System& system, const Spectrum& response, const Plane& rhs,
                   const Spectrum* extra, const Plane* origin, Plane& out,
                   Plane* filtered) override {
    transforms().Solve(system, response, rhs, extra, origin, out, filtered);
  }

  void Evaluate(const Loss& loss, const Penalty& penalty, const Region& region, const Plane& x,
                const Plane& data, Plane& predicted) override {
    (size().is_volume() ? simd::Evaluate<3> : simd::Evaluate<2>)(space_, loss, penalty, region, x,
                                                                 data, predicted, sums_.data());
  }
  void SumExperts(const Experts& experts, float smoothing, const Region& region,
                  std::span<const Plane> x, std::span<Plane> gradient, int slot) override {
    sums_[slot] = simd::SumExperts(space_, experts, smoothing, region, x, gradient);
  }
  void Deviance(float dark, const Plane& data, Plane& predicted, Plane* slope) override {
    simd::Deviance(space_, dark, data, predicted, slope);
  }

  void AdvancePenaltySplit(const Penalty& penalty, const SplitWeights& rho, float relaxation,
                           bool restart, const Plane& u, const Plane& x, PenaltyPlanes& states,
                           Plane& rhs) override {
    (size().is_volume() ? simd::AdvancePenaltySplit<3>
                        : simd::AdvancePenaltySplit<2>)(space_, penalty, rho, relaxation, restart,
                                                        u, x, states, rhs);
  }
  void AdvanceLossSplit(const Loss& loss, float rho, float relaxation, bool restart,
                        const Plane& residual, const Plane* change, Plane& state,
                        Plane& pull) override {
    simd::AdvanceLossSplit(space_, loss, rho, relaxation, restart, residual, change, state, pull);
  }

  void AscendLossDual(const Loss& loss, float sigma, const Plane& predicted, const Plane& target,
                      const Plane& residual, Plane& dual) override {
    simd::AscendLossDual(space_, loss, sigma, predicted, target, residual, dual);
  }
  void AscendPenaltyDuals(const Penalty& penalty, float sigma, const Plane& extrapolated,
                          PenaltyPlanes& duals) override {
    (size().is_volume() ? simd::AscendPenaltyDuals<3>
                        : simd::AscendPenaltyDuals<2>)(space_, penalty, sigma, extrapolated, duals);
  }
  void DescendPrimal(const Penalty& penalty, float tau, const Plane& pulled,
                     const PenaltyPlanes& duals, Plane& u, Plane& extrapolated) override {
    (size().is_volume() ? simd::DescendPrimal<3>
                        : simd::DescendPrimal<2>)(space_, penalty, tau, pulled, duals, u,
                                                  extrapolated, sums_.data());
  }

  void LossSlope(const Loss& loss, const Plane& residual, Plane& out) override {
    simd::LossSlope(space_, loss, residual, out);
  }
  void CompleteGradient(const Penalty& penalty, float smoothing, const Plane& x,
                        Plane& gradient) override {
    (size().is_volume() ? simd::CompleteGradient<3>
                        : simd::CompleteGradient<2>)(space_, penalty, smoothing, x, gradient);
  }
  void StepWithinBox(Box box, const Plane& x, const Plane& gradient, const Plane& direction,
                     float step, Plane& out, Plane& change) override {
    simd::StepWithinBox(space_, box, x, gradient, direction, step, out, change);
  }

 private:
  float* AllocatePlane() override { return space_.AllocateRows(space_.row_count()); }
  float* AllocateSpectrum() override { return transforms().AllocateSpectrum(); }
  std::unique_ptr<Kernels> Plan(const Grid& grid) override {
    return std::make_unique<CpuKernels>(grid, space_.pool());
  }

  // Planned on first use: applying a model needs none.
  CosineTransforms& cosine() { return cosine_ ? *cosine_ : cosine_.emplace(space_); }
  FourierTransforms& fourier() { return fourier_ ? *fourier_ : fourier_.emplace(space_); }
  Transforms& transforms() {
    if (grid().basis == Basis::kFourier) return fourier();
    return cosine();
  }

  void DifferentiateFlow(const Flow& flow, bool transposed, const Plane& x,
                         std::span<const Plane> tape, const Plane& in, Plane& out) {
    if (!size().is_volume()) return flows_.Differentiate(flow, transposed, x, tape, in, out);
    DifferentiateVolumeFlow(*this, space_, flow, transposed, x, tape, in, out);
  }

  void CopyRows(Rows<const float> from, Rows<float> to) {
    ForEachRow(space_, [from, to, width = space_.width()](int row) {
      std::copy_n(from[row], width, to[row]);
    });
  }

  Workspace space_;
  Flows flows_;
  std::optional<CosineTransforms> cosine_;
  std::optional<FourierTransforms> fourier_;
  std::array<double, kSumSlots> sums_ = {};
};

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(int threads) : pool_(threads) {}

  const DeviceInfo& info() const override { return info_; }
  int threads() const override { return pool_.threads(); }
  std::unique_ptr<Kernels> Plan(const Grid& grid) override {
    return std::make_unique<CpuKernels>(grid, pool_);
  }

 private:
  DeviceInfo info_ = {.backend = Backend::kCpu,
                      .name = HWY_TARGET == HWY_AVX3 ? "AVX-512" : hwy::TargetName(HWY_TARGET)};
  ThreadPool pool_;
};

std::unique_ptr<Device> OpenDevice(int threads) { return std::make_unique<CpuDevice>(threads); }

}  // namespace recorrect::internal::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace recorrect::internal {
namespace cpu {

HWY_EXPORT(OpenDevice);

std::unique_ptr<Device> OpenBestDevice(int threads) {
  return HWY_DYNAMIC_DISPATCH(OpenDevice)(threads);
}

}  // namespace cpu

std::unique_ptr<Device> OpenCpuDevice(int threads) { return cpu::OpenBestDevice(threads); }

}  // namespace recorrect::internal
#endif
