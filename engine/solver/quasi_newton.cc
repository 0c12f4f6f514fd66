// The adaptive method needs only a convex model whose value and gradient match the objective's at
// the iterate. L-BFGS builds one from past gradients at the price of one VJP an iteration, where
// solving the Jacobian's own subproblem takes dozens of JVP and VJP pairs. Kinks are rounded off in
// the gradient alone: the line search judges the true objective.

#include <algorithm>
#include <array>
#include <optional>

#include "engine/solver/corrector.h"
#include "engine/solver/curvature_memory.h"
#include "engine/solver/edge_preconditioner.h"
#include "engine/solver/vectors.h"
#include "engine/terms/experts.h"

namespace recorrect::internal {
namespace {

class QuasiNewton final : public Corrector {
 public:
  QuasiNewton(Objective& objective, const Spectrum& response)
      : objective_(objective),
        kernels_(objective.kernels()),
        settings_(objective.settings()),
        response_(response) {
    for (Plane& plane : preconditioned_) plane = kernels_.NewPlane();
    for (Plane& plane : steps_) plane = kernels_.NewPlane();
  }

  absl::Status Begin(Iterate& start) override { return Restart(start); }

  absl::Status Propose(const Iterate& current) override {
    if (stale_) {
      Iterate again(kernels_);
      Sum(kernels_, {{1, &current.x}}, again.x);
      RECORRECT_RETURN_IF_ERROR(Restart(again));
    }
    const CurvatureMemory::Weights weights = memory_.Direction();
    // With nothing learnt yet, the preconditioner alone overshoots at edges.
    const double caution = memory_.steps() == 0 ? 0.7 : 1;
    std::array<Term, 2 * kMaxSteps + 1> terms;
    size_t count = 0;
    for (int j = 0; j <= memory_.steps(); ++j) {
      terms[count++] = {static_cast<float>(caution * weights.preconditioned[j]),
                        &preconditioned_[j]};
      if (j < memory_.steps()) terms[count++] = {static_cast<float>(weights.steps[j]), &steps_[j]};
    }
    kernels_.Combine(std::span(terms).first(count), direction_);
    if (memory_.steps() == kMaxSteps) {
      memory_.DropOldest();
      std::ranges::rotate(preconditioned_, preconditioned_.begin() + 1);
      std::ranges::rotate(steps_, steps_.begin() + 1);
    }
    stale_ = true;
    return absl::OkStatus();
  }

  // The first trial is nearly always accepted, so its gradient is computed on speculation, and all
  // sums come back together.
  absl::Status Try(const Iterate& current, float step, Iterate& trial) override {
    const int k = memory_.steps() + 1;
    kernels_.StepWithinBox(settings_.penalty.box, current.x, gradient_, direction_, step, trial.x,
                           steps_[k - 1]);
    RECORRECT_RETURN_IF_ERROR(SubmitWithGradient(trial, trial_gradient_, preconditioned_[k]));
    std::array<const Plane*, 2 * kMaxSteps + 1> planes;
    for (int j = 0; j <= k; ++j) planes[j] = &preconditioned_[j];
    for (int j = 0; j < k; ++j) planes[k + 1 + j] = &steps_[j];
    kernels_.Dots(std::span(planes).first(2 * k + 1), trial_gradient_, Objective::kFreeSlot);
    kernels_.Dots(std::span(planes).subspan(2 * k, 1), gradient_, Objective::kFreeSlot + 2 * k + 1);
    return objective_.Collect(trial, std::span(products_).first(2 * k + 2));
  }

  void Accept() override {
    const int k = memory_.steps() + 1;
    const std::span<const double> products = products_;
    memory_.Add(products.first(k + 1), products.subspan(k + 1, k), products[2 * k + 1]);
    std::swap(gradient_, trial_gradient_);
    stale_ = false;
  }

  bool descends() const override { return true; }

  // Rounding off the kinks costs the objective about a thirtieth of the relative smoothing.
  bool Refine() override {
    if (!has_kinks() || smoothing_ / 4 < std::max(30 * settings_.tolerance, 1e-5)) return false;
    smoothing_ /= 4;
    stale_ = true;
    return true;
  }

 private:
  static constexpr int kMaxSteps = CurvatureMemory::kMaxSteps;
  static constexpr float kL1Corner = 0.3F;  // Of the smoothing.

  bool has_kinks() const {
    return !settings_.experts || settings_.experts->potential == Experts::Potential::kLength ||
           settings_.loss.kind == Loss::Kind::kL1;
  }
  float smoothing() const { return smoothing_ * settings_.contrast; }

  // The Hessian where the image is flat, with a floor for the edges that B wrongly blurs.
  System Preconditioner() const {
    const Penalty& penalty = settings_.penalty;
    const bool l1 = settings_.loss.kind == Loss::Kind::kL1;
    // More of a volume is flat, and more of it hidden from the data.
    const bool volume = kernels_.size().is_volume();
    System system = {.gradient = penalty.gradient / smoothing(),
                     .hessian = penalty.hessian / smoothing()};
    float flat_share = volume ? 0.8F : 0.25F;
    float floor = l1 ? 0.01F : volume ? 0.02F : 0.1F;
    if (settings_.experts) {
      system = StiffnessOf(*settings_.experts, smoothing());
      flat_share = 0.5F;
      if (settings_.exact_stand_in && !settings_.photons) floor = 0.01F;
    }
    system.data = l1 ? 1 / (kL1Corner * smoothing()) : 1;
    system.gradient *= flat_share;
    system.hessian *= flat_share;
    system.identity = penalty.square + floor * system.data;
    return system;
  }

  absl::Status Restart(Iterate& at) {
    system_ = Preconditioner();
    // In grey the haste leads to poorer minima.
    if (!has_kinks() && settings_.experts->channels > 1) {
      RECORRECT_ASSIGN_OR_RETURN(
          edges_, EdgePreconditioner::For(kernels_, *settings_.experts, system_, at.x));
    }
    RECORRECT_RETURN_IF_ERROR(SubmitWithGradient(at, gradient_, preconditioned_[0]));
    kernels_.Dots(std::array{&std::as_const(preconditioned_[0])}, gradient_, Objective::kFreeSlot);
    RECORRECT_RETURN_IF_ERROR(objective_.Collect(at, std::span(products_).first(1)));
    memory_.Reset(products_[0]);
    stale_ = false;
    return absl::OkStatus();
  }

  absl::Status SubmitWithGradient(Iterate& at, Plane& gradient, Plane& preconditioned) {
    Loss loss = settings_.loss;
    if (loss.kind == Loss::Kind::kL1) loss.corner = kL1Corner * smoothing();

    RECORRECT_RETURN_IF_ERROR(objective_.Submit(at, /*linearise=*/true));
    const Plane* slope = &at.residual;
    if (loss.kind != Loss::Kind::kL2 || loss.weights != nullptr) {
      kernels_.LossSlope(loss, at.residual, preconditioned);
      slope = &preconditioned;
    }
    RECORRECT_RETURN_IF_ERROR(objective_.model().Vjp(at.x, *slope, gradient));
    objective_.SubmitExperts(at.x, smoothing(), {&gradient, 1});
    kernels_.CompleteGradient(settings_.penalty, smoothing(), at.x, gradient);
    kernels_.SolveSystem(system_, response_, gradient, nullptr, nullptr, preconditioned, nullptr);
    if (edges_) edges_->Add(kernels_, response_, gradient, preconditioned);
    return absl::OkStatus();
  }

  Objective& objective_;
  Kernels& kernels_;
  const Settings& settings_;
  const Spectrum& response_;
  // Relative to the contrast. A volume gains less from sharp kinks than from quick convergence.
  float smoothing_ = kernels_.size().is_volume() ? 0.05F : 0.025F;
  // Whether the memory has ceased to help: its last direction failed, or the smoothing changed.
  bool stale_ = false;
  System system_;
  std::optional<EdgePreconditioner> edges_;
  CurvatureMemory memory_;
  std::array<Plane, kMaxSteps + 1> preconditioned_;
  std::array<Plane, kMaxSteps> steps_;
  std::array<double, 2 * kMaxSteps + 2> products_ = {};
  Plane gradient_ = kernels_.NewPlane();
  Plane trial_gradient_ = kernels_.NewPlane();
  Plane direction_ = kernels_.NewPlane();
};

}  // namespace

std::unique_ptr<Corrector> MakeQuasiNewton(Objective& objective, const Spectrum& response) {
  return std::make_unique<QuasiNewton>(objective, response);
}

}  // namespace recorrect::internal
