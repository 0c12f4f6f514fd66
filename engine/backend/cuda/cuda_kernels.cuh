#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "engine/backend/cuda/basis.cuh"
#include "engine/backend/cuda/stream.h"
#include "engine/backend/cuda/sums.cuh"
#include "engine/backend/kernels.h"

namespace recorrect::internal::gpu {

// Planes and spectra are dense rows on the GPU. The methods are defined by topic in the other .cuh
// files, which module.cu gathers into one translation unit.
//
// A kernel captures values and device pointers, never `this`. The host builds, which would let that
// slip work, refuse to compile it.
class CudaKernels final : public Kernels {
 public:
  CudaKernels(FftPlanCache& plans, const Grid& grid);

  // storage.cuh
  void Upload(const float* host, int64_t stride, Plane& out) override;
  absl::Status Download(const Plane& in, float* host, int64_t stride) override;
  void Upload(const float* host, Spectrum& out) override;
  absl::Status Download(const Spectrum& in, float* host) override;
  absl::Status ReadSums(std::span<double> sums) override;

  // vectors.cuh
  void Combine(std::span<const Term> terms, Plane& out) override;
  void Dots(std::span<const Plane* const> planes, const Plane& with, int first_slot) override;
  void Deflate(std::span<const Plane> basis, std::span<const float> weights, const Plane& in,
               Plane& out) override;
  void Blend(Box box, const Plane& x, const Plane& target, float step, Plane& out) override;
  void Multiply(float scale, const Plane& a, const Plane& b, const Plane* addend,
                Plane& out) override;
  void Despeckle(const Plane& y, float threshold, Plane& out) override;

  // padding.cuh
  void Pad(Size frame, const Offset& at, bool mirrored, const Plane& inner, Plane& outer) override;
  void Unpad(Size frame, const Offset& at, bool mirrored, const Plane& outer,
             Plane& inner) override;

  // flows.cuh
  void RunFlow(const Flow& flow, const Plane& x, std::span<Plane> tape, Plane& out) override;
  void FlowJvp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& v,
               Plane& out) override;
  void FlowVjp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& w,
               Plane& out) override;

  // blur.cuh
  std::unique_ptr<Convolution> PlanConvolution(const Stencil& stencil) override;
  void ApplyTone(const Tone& tone, const Plane& x, Plane& out) override;
  void ToneSlope(const Tone& tone, const Plane& x, const Plane& v, Plane& out) override;

  // transforms.cuh
  void Respond(const Plane& taps, Spectrum& response) override;
  void Expand(const AxisGains& gains, Spectrum& response) override;
  void Analyse(const Plane& in, const Spectrum* response, float scale, Spectrum& out) override;
  void Filter(const Spectrum& response, bool transposed, const Plane& in, Plane& out) override;
  void SolveSystem(const System& system, const Spectrum& response, const Plane& rhs,
                   const Spectrum* extra, const Plane* origin, Plane& out,
                   Plane* filtered) override;

  // experts.cuh
  void SumExperts(const Experts& experts, float smoothing, const Region& region,
                  std::span<const Plane> x, std::span<Plane> gradient, int slot) override;

  // solver_steps.cuh
  void Evaluate(const Loss& loss, const Penalty& penalty, const Region& region, const Plane& x,
                const Plane& data, Plane& predicted) override;
  void Deviance(float dark, const Plane& data, Plane& predicted, Plane* slope) override;
  void AdvancePenaltySplit(const Penalty& penalty, const SplitWeights& rho, float relaxation,
                           bool restart, const Plane& u, const Plane& x, PenaltyPlanes& states,
                           Plane& rhs) override;
  void AdvanceLossSplit(const Loss& loss, float rho, float relaxation, bool restart,
                        const Plane& residual, const Plane* change, Plane& state,
                        Plane& pull) override;
  void AscendLossDual(const Loss& loss, float sigma, const Plane& predicted, const Plane& target,
                      const Plane& residual, Plane& dual) override;
  void AscendPenaltyDuals(const Penalty& penalty, float sigma, const Plane& extrapolated,
                          PenaltyPlanes& duals) override;
  void DescendPrimal(const Penalty& penalty, float tau, const Plane& pulled,
                     const PenaltyPlanes& duals, Plane& u, Plane& extrapolated) override;
  void LossSlope(const Loss& loss, const Plane& residual, Plane& out) override;
  void CompleteGradient(const Penalty& penalty, float smoothing, const Plane& x,
                        Plane& gradient) override;
  void StepWithinBox(Box box, const Plane& x, const Plane& gradient, const Plane& direction,
                     float step, Plane& out, Plane& change) override;

 private:
  float* AllocatePlane() override;
  float* AllocateSpectrum() override;
  std::unique_ptr<Kernels> Plan(const Grid& grid) override {
    return std::make_unique<CudaKernels>(plans_, grid);
  }

  FftPlanCache& plans_;
  Stream& stream_;
  int pixels_;
  BasisTransform transform_;
  SumSlots slots_;
  DeviceArray<double> totals_;
  std::vector<DeviceArray<float>> buffers_;
  // Without a pool, freeing stalls every stream, so each solve's stencils reuse the last one's.
  std::vector<DeviceArray<float>> spare_stencils_;
  // For Deflate, which most solves never call.
  std::optional<SumSlots> basis_slots_;
  DeviceArray<float> basis_coefficients_;
  std::vector<float> uploaded_taps_;  // What expert_taps_ holds.
  DeviceArray<float> expert_taps_;
  DeviceArray<float> expert_responses_;
  DeviceArray<float> axis_gains_;
};

template <typename Buffer>
const float* DataOrNull(const Buffer* buffer) {
  return buffer == nullptr ? nullptr : buffer->data();
}

}  // namespace recorrect::internal::gpu
