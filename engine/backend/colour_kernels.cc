#include "engine/backend/colour_kernels.h"

#include <algorithm>
#include <deque>
#include <utility>
#include <vector>

#include "base/status_macros.h"

namespace recorrect::internal {
namespace {

using Colours = std::array<Plane, kColours>;

constexpr std::array<std::array<float, kColours>, kColours> kOpponent = {
    {{0.57735027F, 0.57735027F, 0.57735027F},
     {0.70710678F, 0, -0.70710678F},
     {0.40824829F, -0.81649658F, 0.40824829F}}};

// Turns a kernel's arguments into those for one channel.
class OneChannel {
 public:
  explicit OneChannel(int channel) : channel_(channel) {}

  template <typename Plain>
  const Plain& operator()(const Plain& value) {
    return value;  // NOLINT(bugprone-return-const-ref-from-parameter): it outlives the kernel.
  }
  template <typename Tag>
  Buffer<Tag>& operator()(const Buffer<Tag>& joint) {
    return ChannelOf(joint, channel_);
  }
  template <typename Joint>
  auto* operator()(Joint* joint) {
    return joint != nullptr ? &ChannelOf(*joint, channel_) : nullptr;
  }
  Loss operator()(Loss loss) {
    loss.weights = (*this)(loss.weights);
    return loss;
  }
  std::span<Plane> operator()(std::span<const Plane> joint) {
    for (const Plane& plane : joint) planes_.push_back(View(plane));
    return planes_;
  }
  PenaltyPlanes& operator()(const PenaltyPlanes& joint) {
    const auto view = [&](const Plane& plane) { return View(plane); };
    std::ranges::transform(joint.gradient, penalty_.gradient.begin(), view);
    std::ranges::transform(joint.hessian, penalty_.hessian.begin(), view);
    penalty_.box = view(joint.box);
    return penalty_;
  }

 private:
  Plane View(const Plane& joint) const {
    return joint.empty() ? Plane() : Plane::ViewOf(ChannelOf(joint, channel_).data());
  }

  int channel_;
  std::vector<Plane> planes_;
  PenaltyPlanes penalty_;
};

class ColourConvolution final : public Convolution {
 public:
  explicit ColourConvolution(std::unique_ptr<Convolution> plane) : plane_(std::move(plane)) {}

  void Apply(const Plane& in, Plane& out) override {
    for (int c = 0; c < kColours; ++c) plane_->Apply(ChannelOf(in, c), ChannelOf(out, c));
  }
  void ApplyTransposed(const Plane& in, Plane& out) override {
    for (int c = 0; c < kColours; ++c) plane_->ApplyTransposed(ChannelOf(in, c), ChannelOf(out, c));
  }

 private:
  std::unique_ptr<Convolution> plane_;
};

class ColourKernels final : public Kernels {
 public:
  explicit ColourKernels(std::shared_ptr<Kernels> plane)
      : Kernels({{kColours * plane->size().height, plane->size().width},
                 plane->grid().basis,
                 plane->grid().spacing}),
        plane_(std::move(plane)) {}

  void Upload(const float* host, int64_t stride, Plane& out) override {
    for (int c = 0; c < kColours; ++c)
      plane_->Upload(host + At(c, stride), stride, ChannelOf(out, c));
  }
  absl::Status Download(const Plane& in, float* host, int64_t stride) override {
    for (int c = 0; c < kColours; ++c)
      RECORRECT_RETURN_IF_ERROR(plane_->Download(ChannelOf(in, c), host + At(c, stride), stride));
    return absl::OkStatus();
  }
  void Upload(const float* host, Spectrum& out) override {
    for (int c = 0; c < kColours; ++c)
      plane_->Upload(host + At(c, size().width), ChannelOf(out, c));
  }
  absl::Status Download(const Spectrum& in, float* host) override {
    for (int c = 0; c < kColours; ++c)
      RECORRECT_RETURN_IF_ERROR(plane_->Download(ChannelOf(in, c), host + At(c, size().width)));
    return absl::OkStatus();
  }
  absl::Status ReadSums(std::span<double> sums) override {
    std::copy_n(sums_.begin(), sums.size(), sums.begin());
    return health_;
  }

  void Combine(std::span<const Term> terms, Plane& out) override {
    std::array<Term, kMaxTerms> own;
    for (int c = 0; c < kColours; ++c) {
      for (size_t i = 0; i < terms.size(); ++i)
        own[i] = {terms[i].weight, &ChannelOf(*terms[i].plane, c)};
      plane_->Combine(std::span(own).first(terms.size()), ChannelOf(out, c));
    }
  }
  void Dots(std::span<const Plane* const> planes, const Plane& with, int first_slot) override {
    std::array<const Plane*, kMaxTerms> own;
    for (int c = 0; c < kColours; ++c) {
      for (size_t i = 0; i < planes.size(); ++i) own[i] = &ChannelOf(*planes[i], c);
      plane_->Dots(std::span(own).first(planes.size()), ChannelOf(with, c), 0);
      Collect(c, first_slot, planes.size());
    }
  }
  // Each channel is deflated on its own.
  void Deflate(std::span<const Plane> basis, std::span<const float> weights, const Plane& in,
               Plane& out) override {
    Each(&Kernels::Deflate, basis, weights, in, out);
  }
  void Blend(Box box, const Plane& x, const Plane& target, float step, Plane& out) override {
    Each(&Kernels::Blend, box, x, target, step, out);
  }
  void Multiply(float scale, const Plane& a, const Plane& b, const Plane* addend,
                Plane& out) override {
    Each(&Kernels::Multiply, scale, a, b, addend, out);
  }
  void Despeckle(const Plane& y, float threshold, Plane& out) override {
    Each(&Kernels::Despeckle, y, threshold, out);
  }

  void Pad(Size frame, const Offset& at, bool mirrored, const Plane& inner, Plane& outer) override {
    Each(&Kernels::Pad, OfOne(frame), at, mirrored, inner, outer);
  }
  void Unpad(Size frame, const Offset& at, bool mirrored, const Plane& outer,
             Plane& inner) override {
    Each(&Kernels::Unpad, OfOne(frame), at, mirrored, outer, inner);
  }

  void RunFlow(const Flow& flow, const Plane& x, std::span<Plane> tape, Plane& out) override {
    Each(&Kernels::RunFlow, flow, x, std::span<const Plane>(tape), out);
  }
  void FlowJvp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& v,
               Plane& out) override {
    Each(&Kernels::FlowJvp, flow, x, tape, v, out);
  }
  void FlowVjp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& w,
               Plane& out) override {
    Each(&Kernels::FlowVjp, flow, x, tape, w, out);
  }
  std::unique_ptr<Convolution> PlanConvolution(const Stencil& stencil) override {
    return std::make_unique<ColourConvolution>(plane_->PlanConvolution(stencil));
  }
  void ApplyTone(const Tone& tone, const Plane& x, Plane& out) override {
    Each(&Kernels::ApplyTone, tone, x, out);
  }
  void ToneSlope(const Tone& tone, const Plane& x, const Plane& v, Plane& out) override {
    Each(&Kernels::ToneSlope, tone, x, v, out);
  }

  void Respond(const Plane& taps, Spectrum& response) override {
    Each(&Kernels::Respond, taps, response);
  }
  void Expand(const AxisGains& gains, Spectrum& response) override {
    Each(&Kernels::Expand, gains, response);
  }
  void Analyse(const Plane& in, const Spectrum* response, float scale, Spectrum& out) override {
    Each(&Kernels::Analyse, in, response, scale, out);
  }
  void Filter(const Spectrum& response, bool transposed, const Plane& in, Plane& out) override {
    Each(&Kernels::Filter, response, transposed, in, out);
  }
  void SolveSystem(const System& system, const Spectrum& response, const Plane& rhs,
                   const Spectrum* extra, const Plane* origin, Plane& out,
                   Plane* filtered) override {
    if (system.colour == 1)
      return Each(&Kernels::SolveSystem, system, response, rhs, extra, origin, out, filtered);
    Colours opponent = Turn(rhs);
    for (int c = 0; c < kColours; ++c) {
      const float factor = c > 0 ? system.colour : 1;
      plane_->SolveSystem(
          {system.data, factor * system.gradient, factor * system.hessian, system.identity},
          ChannelOf(response, 1), opponent[c], nullptr, nullptr, opponent[c], nullptr);
    }
    TurnBack(opponent, /*adds=*/false, out);
  }

  void Evaluate(const Loss& loss, const Penalty& penalty, const Region& region, const Plane& x,
                const Plane& data, Plane& predicted) override {
    Each</*kSums=*/2>(&Kernels::Evaluate, loss, penalty, region, x, data, predicted);
  }
  void SumExperts(const Experts& experts, float smoothing, const Region& region,
                  std::span<const Plane> x, std::span<Plane> gradient, int slot) override {
    Colours pulls;
    const std::span<Plane> wanted = std::span(pulls).first(gradient.empty() ? 0 : kColours);
    for (Plane& pull : wanted) plane_->Combine({}, pull = plane_->NewPlane());
    plane_->SumExperts(experts, smoothing, region, Turn(x[0]), wanted, 0);
    Collect(0, slot, 1);
    if (!gradient.empty()) TurnBack(pulls, /*adds=*/true, gradient[0]);
  }
  void Deviance(float dark, const Plane& data, Plane& predicted, Plane* slope) override {
    Each(&Kernels::Deviance, dark, data, predicted, slope);
  }

  void AdvancePenaltySplit(const Penalty& penalty, const SplitWeights& rho, float relaxation,
                           bool restart, const Plane& u, const Plane& x, PenaltyPlanes& states,
                           Plane& rhs) override {
    Each(&Kernels::AdvancePenaltySplit, penalty, rho, relaxation, restart, u, x, states, rhs);
  }
  void AdvanceLossSplit(const Loss& loss, float rho, float relaxation, bool restart,
                        const Plane& residual, const Plane* change, Plane& state,
                        Plane& pull) override {
    Each(&Kernels::AdvanceLossSplit, loss, rho, relaxation, restart, residual, change, state, pull);
  }

  void AscendLossDual(const Loss& loss, float sigma, const Plane& predicted, const Plane& target,
                      const Plane& residual, Plane& dual) override {
    Each(&Kernels::AscendLossDual, loss, sigma, predicted, target, residual, dual);
  }
  void AscendPenaltyDuals(const Penalty& penalty, float sigma, const Plane& extrapolated,
                          PenaltyPlanes& duals) override {
    Each(&Kernels::AscendPenaltyDuals, penalty, sigma, extrapolated, duals);
  }
  void DescendPrimal(const Penalty& penalty, float tau, const Plane& pulled,
                     const PenaltyPlanes& duals, Plane& u, Plane& extrapolated) override {
    Each</*kSums=*/2>(&Kernels::DescendPrimal, penalty, tau, pulled, duals, u, extrapolated);
  }

  void LossSlope(const Loss& loss, const Plane& residual, Plane& out) override {
    Each(&Kernels::LossSlope, loss, residual, out);
  }
  void CompleteGradient(const Penalty& penalty, float smoothing, const Plane& x,
                        Plane& gradient) override {
    Each(&Kernels::CompleteGradient, penalty, smoothing, x, gradient);
  }
  void StepWithinBox(Box box, const Plane& x, const Plane& gradient, const Plane& direction,
                     float step, Plane& out, Plane& change) override {
    Each(&Kernels::StepWithinBox, box, x, gradient, direction, step, out, change);
  }

 private:
  float* AllocatePlane() override { return Joined(planes_.emplace_back(NewColours())).data(); }
  float* AllocateSpectrum() override {
    for (Spectrum& channel : spectra_.emplace_back()) channel = plane_->NewSpectrum();
    return Joined(spectra_.back()).data();
  }
  std::unique_ptr<Kernels> Plan(const Grid& grid) override {
    return std::make_unique<ColourKernels>(
        plane_->Companion({OfOne(grid.size), grid.basis, grid.spacing}));
  }

  static Size OfOne(Size joint) { return {joint.height / kColours, joint.width}; }
  int64_t At(int channel, int64_t stride) const { return stride * channel * plane_->size().height; }
  Colours NewColours() { return {plane_->NewPlane(), plane_->NewPlane(), plane_->NewPlane()}; }

  // Runs a kernel on each channel, and adds up the first kSums slots.
  template <size_t kSums = 0, typename Kernel, typename... Arguments>
  void Each(Kernel kernel, const Arguments&... arguments) {
    for (int c = 0; c < kColours; ++c) {
      OneChannel one(c);
      (*plane_.*kernel)(one(arguments)...);
      if (kSums > 0) Collect(c, 0, kSums);
    }
  }

  void Collect(int channel, int first_slot, size_t count) {
    std::array<double, kSumSlots> own = {};
    health_.Update(plane_->ReadSums(std::span(own).first(count)));
    for (size_t i = 0; i < count; ++i)
      sums_[first_slot + i] = own[i] + (channel > 0 ? sums_[first_slot + i] : 0);
  }

  Colours Turn(const Plane& joint) {
    Colours opponent = NewColours();
    for (int to = 0; to < kColours; ++to) {
      std::array<Term, kColours> terms;
      for (int c = 0; c < kColours; ++c) terms[c] = {kOpponent[to][c], &ChannelOf(joint, c)};
      plane_->Combine(terms, opponent[to]);
    }
    return opponent;
  }

  void TurnBack(const Colours& opponent, bool adds, Plane& joint) {
    for (int c = 0; c < kColours; ++c) {
      std::array<Term, kColours + 1> terms;
      for (int from = 0; from < kColours; ++from)
        terms[from] = {kOpponent[from][c], &opponent[from]};
      terms.back() = {1, &ChannelOf(joint, c)};
      plane_->Combine(std::span(terms).first(kColours + (adds ? 1 : 0)), ChannelOf(joint, c));
    }
  }

  std::shared_ptr<Kernels> plane_;
  std::deque<Colours> planes_;
  std::deque<std::array<Spectrum, kColours>> spectra_;
  std::array<double, kSumSlots> sums_ = {};
  absl::Status health_;
};

}  // namespace

std::shared_ptr<Kernels> JoinChannels(std::shared_ptr<Kernels> plane) {
  return std::make_shared<ColourKernels>(std::move(plane));
}

}  // namespace recorrect::internal
