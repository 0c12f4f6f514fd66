#include "tests/engine/backend/scenarios.h"

#include <array>
#include <cmath>
#include <span>
#include <string>

#include "gtest/gtest.h"

namespace recorrect::internal::test {
namespace {

// All the variants for a small image, else the first `few`.
template <typename T>
std::vector<T> Variants(const Rig& rig, size_t few, std::vector<T> all) {
  if (!rig.small()) all.resize(few);
  return all;
}

void PlayStridedCopies(Rig& rig) {
  const int width = rig->size().width;
  const Values source = rig.Uniform(-1, 1, int64_t{rig->size().rows()} * (width + 3));
  Plane plane = rig->NewPlane();
  rig->Upload(source.data(), width + 3, plane);
  rig.Keep("Upload with a stride", plane, 0);
  Values copy = source;
  EXPECT_TRUE(rig->Download(plane, copy.data(), width + 3).ok());
  EXPECT_EQ(LargestDifference(copy, source), 0) << "Download with a stride";
}

void PlayProducts(Rig& rig) {
  std::vector<Plane> planes;
  std::vector<const Plane*> pointers;
  std::vector<Term> terms;
  const Values weights = rig.Uniform(0, 1, rig.small() ? kMaxTerms : 2);
  planes.reserve(weights.size());
  for (size_t i = 0; i < weights.size(); ++i) planes.push_back(rig.Random(-0.2F, 1));
  for (const Plane& plane : planes) {
    terms.push_back({weights[pointers.size()] - 0.4F, &plane});
    pointers.push_back(&plane);
  }
  const Plane with = rig.Random(0, 1);
  rig->Dots(pointers, with, 3);
  rig.KeepSum("first of Dots", 3);
  rig.KeepSum("last of Dots", static_cast<int>(pointers.size()) + 2);

  Plane out = rig->NewPlane();
  for (const size_t count : {size_t{0}, planes.size() - 1}) {
    rig->Deflate(std::span(planes).first(count), std::span(weights).first(count), with, out);
    rig.Keep("Deflate", out);
  }
  rig->Combine({}, out);
  rig.Keep("Combine of nothing", out, 0);
  rig->Combine(terms, planes[1]);
  rig.Keep("Combine in place", planes[1]);
}

void PlayTones(Rig& rig) {
  const Plane x = rig.Random(-0.1F, 1.1F);
  Plane out = rig->NewPlane();
  for (const Tone& tone :
       Variants<Tone>(rig, 1, {{1.4F, 2.2F}, {1, 1 / 2.2F}, {1.3F, 1}, {1.5F, 2, INFINITY}})) {
    rig->ApplyTone(tone, x, out);
    rig.Keep("ApplyTone", out, 2e-6F);
    rig->ToneSlope(tone, x, out, out);
    rig.Keep("ToneSlope in place", out);
    rig->ToneSlope(tone, x, x, out);
    rig.Keep("ToneSlope", out);
    rig->ApplyTone(tone, out, out);
    rig.Keep("ApplyTone in place", out, 1e-4F);
  }
}

PenaltyPlanes RandomPlanes(Rig& rig, const Penalty& penalty, bool box) {
  PenaltyPlanes planes;
  if (penalty.gradient != 0) {
    for (int i = 0; i < GradientParts(rig->size()); ++i) planes.gradient[i] = rig.Random();
  }
  if (penalty.hessian != 0) {
    for (int i = 0; i < HessianParts(rig->size()); ++i) planes.hessian[i] = rig.Random();
  }
  if (box) planes.box = rig.Random(-0.5F, 1.5F);
  return planes;
}

void KeepPlanes(Rig& rig, const std::string& name, const PenaltyPlanes& planes, float tolerance) {
  const auto keep = [&](const Plane& plane) {
    if (!plane.empty()) rig.Keep(name, plane, tolerance);
  };
  for (const Plane& plane : planes.gradient) keep(plane);
  for (const Plane& plane : planes.hessian) keep(plane);
  keep(planes.box);
}

void PlayPenaltySplit(Rig& rig, const Penalty& penalty, const Plane& x) {
  const SplitWeights rho = {1.3F * penalty.gradient, 0.7F * penalty.hessian, penalty.square};
  PenaltyPlanes states = RandomPlanes(rig, penalty, rho.box != 0);
  const Plane u = rig.Random(-0.2F, 1.2F);
  Plane rhs = rig->NewPlane();
  for (const bool restart : Variants<bool>(rig, 1, {false, true})) {
    rig->AdvancePenaltySplit(penalty, rho, 1.8F, restart, restart ? x : u, x, states, rhs);
    rig.Keep("AdvancePenaltySplit's right-hand side", rhs, 1e-4F);
    KeepPlanes(rig, "AdvancePenaltySplit's states", states, 1e-4F);
  }
}

void PlayPrimalDual(Rig& rig, const Penalty& penalty) {
  PenaltyPlanes duals = RandomPlanes(rig, penalty, false);
  Plane u = rig.RandomImage();
  Plane extrapolated = rig.Random(0, 1);
  rig->AscendPenaltyDuals(penalty, 0.6F, extrapolated, duals);
  KeepPlanes(rig, "AscendPenaltyDuals", duals, Rig::kTolerance);
  rig->DescendPrimal(penalty, 0.2F, rig.Random(), duals, u, extrapolated);
  rig.KeepSum("DescendPrimal's change", 0);
  rig.KeepSum("DescendPrimal's norm", 1);
  rig.Keep("DescendPrimal's image", u);
  rig.Keep("DescendPrimal's extrapolation", extrapolated);
}

void PlayPadding(Rig& rig) {
  const Size whole = rig->size();
  const Size frame = {(whole.height + 3) / 4, (whole.width + 1) / 2, (whole.depth + 2) / 3};
  const Offset at = {whole.width / 5, whole.height / 2, whole.depth / 3};
  const std::shared_ptr<Kernels> small = rig->Companion({frame});
  Plane inner = small->NewPlane();
  Plane outer = rig->NewPlane();
  Values values(frame.pixels());
  for (const bool mirrored : {false, true}) {
    rig->Unpad(frame, at, mirrored, rig.Random(), inner);
    EXPECT_TRUE(small->Download(inner, values.data(), frame.width).ok());
    rig.Keep("Unpad", values);
    rig->Pad(frame, at, mirrored, inner, outer);
    rig.Keep("Pad", outer);
  }
}

void PlayDeviance(Rig& rig) {
  // Some counts lie below the dark level, and some predictions within rounding of their counts.
  const Plane data = rig.Random(0, 1);
  Plane slope = rig->NewPlane();
  for (const float spread : {1.0F, 1e-3F}) {
    Plane predicted = rig.Random(0.2F, 1.2F);
    const Plane counts = spread == 1 ? rig.Random(0, 1) : rig.Put(rig.Get(predicted));
    rig->Combine(std::array{Term{1, &predicted}, Term{spread, &data}}, predicted);
    rig->Deviance(0.1F, counts, predicted, &slope);
    rig.Keep("Deviance", predicted);
    rig.Keep("Deviance's slope", slope);
    rig->Deviance(-1, data, slope, nullptr);
    rig.Keep("Deviance with no slope", slope);
  }
}

void PlayFourierTransforms(Rig& rig) {
  const Plane x = rig.Random();
  const float size = 1 / std::sqrt(static_cast<float>(rig->size().pixels()));
  Spectrum response = rig->NewSpectrum();
  Spectrum spectrum = rig->NewSpectrum();
  Plane out = rig->NewPlane();
  Plane filtered = rig->NewPlane();
  rig->Respond(rig.Random(-size, size), response);
  for (const bool transposed : {false, true}) {
    rig->Filter(response, transposed, x, out);
    rig.Keep("periodic Filter", out);
    rig->Analyse(x, transposed ? &response : nullptr, -0.7F, spectrum);
    rig->SolveSystem({1.5F, 0.3F, 0.1F, 0.2F}, response, out, &spectrum, &x, out, &filtered);
    rig.Keep("periodic SolveSystem in place", out);
    rig.Keep("periodic SolveSystem's filtered change", filtered);
  }
  rig->SolveSystem({.data = 1, .identity = 0.5F}, response, x, nullptr, nullptr, out, nullptr);
  rig.Keep("periodic SolveSystem with no options", out);
}

void PlayExperts(Rig& rig) {
  using enum Experts::Potential;
  const auto [height, width, depth] = rig->size();
  if (depth > 1) return;
  const Region middle = {{width / 3, height / 4, 0}, {width - width / 4, height, 1}};
  for (Experts experts : Variants<Experts>(rig, 1,
                                           {{kLength, kColours, 2, 3},
                                            {kLogarithm, 1, 1, 5},
                                            {kLogarithm, kColours, 1, 7},
                                            {kLogarithm, 1, 2, Experts::kMostSide},
                                            {kLength, 1, Experts::kMostGroup, 3}})) {
    const std::string name = " of " + std::to_string(experts.channels) + " channels with side " +
                             std::to_string(experts.side);
    experts.weights = rig.Uniform(0.2F, 1, 2);
    experts.taps = rig.Uniform(
        -0.5F, 0.5F, int64_t{2} * experts.channels * experts.group * experts.side * experts.side);
    std::vector<Plane> x(experts.channels);
    std::vector<Plane> gradient(experts.channels);
    for (Plane& plane : x) plane = rig.Random();
    for (Plane& plane : gradient) plane = rig.Random();
    rig->SumExperts(experts, 0.05F, {}, x, gradient, 2);
    rig.KeepSum("SumExperts" + name, 2);
    for (const Plane& plane : gradient) rig.Keep("SumExperts' gradient" + name, plane, 1e-4F);
    experts.taps.front() += 1;  // A back end must not keep the old filters.
    rig->SumExperts(experts, 0, middle, x, {}, 1);
    rig.KeepSum("SumExperts in a region" + name, 1);
  }
}

}  // namespace

void PlayVectors(Rig& rig) {
  PlayStridedCopies(rig);
  PlayProducts(rig);
  PlayTones(rig);
  PlayPadding(rig);
  PlayDeviance(rig);

  const Plane x = rig.RandomImage();
  Plane target = rig.Random(-0.3F, 1.3F);
  Plane out = rig->NewPlane();
  Plane change = rig->NewPlane();
  rig->Despeckle(target, 0.3F, out);
  rig.Keep("Despeckle", out, 0);
  rig->StepWithinBox({}, x, rig.RandomImage(), rig.Random(), 0.4F, out, change);
  rig.Keep("StepWithinBox", out);
  rig.Keep("StepWithinBox's change", change);
  rig->Blend({-0.1F, INFINITY}, x, target, 1.5F, target);
  rig->Blend({}, target, x, 0.25F, target);
  rig.Keep("Blend", target);
  rig->Multiply(2, x, target, nullptr, out);
  rig->Multiply(-0.5F, out, change, &target, target);
  rig.Keep("Multiply", target);
}

void PlayFlows(Rig& rig) {
  using enum Flow::Kind;
  const Plane x = rig.Random(0.35F, 0.65F);
  const Plane v = rig.Random();
  Plane out = rig->NewPlane();
  for (Flow flow : Variants<Flow>(rig, 2,
                                  {{kPeronaMalik, 0.1F, 4, 0.1F},
                                   {kCurvature, 0.1F, 3, 0.001F},
                                   {kLinear, 0.2F, 15},
                                   {kPeronaMalik, 0.1F, 0, 0.1F},
                                   {kCurvature, 0.1F, 1, 0.01F},
                                   {kCurvature, 0.05F, 16, 0.01F},
                                   {kPeronaMalik, 0.2F, 35, 0.5F}})) {
    if (rig->size().is_volume()) flow.dt /= 2;  // Six neighbours need shorter steps.
    const std::string name = " of flow " + std::to_string(static_cast<int>(flow.kind)) + " with " +
                             std::to_string(flow.steps) + " steps";
    rig->RunFlow(flow, x, {}, out);
    rig.Keep("RunFlow" + name, out, 1e-5F);
    std::vector<Plane> tape = rig.NewPlanes(flow.steps - 1);
    rig->RunFlow(flow, x, tape, out);
    rig.Keep("taped RunFlow" + name, out, 1e-5F);
    if (!tape.empty()) rig.Keep("tape" + name, tape[tape.size() / 2], 1e-5F);
    if (flow.kind == kLinear) continue;
    rig->FlowJvp(flow, x, tape, v, out);
    rig.Keep("FlowJvp" + name, out, 1e-4F);
    rig->FlowVjp(flow, x, tape, v, out);
    rig.Keep("FlowVjp" + name, out, 1e-4F);
  }
}

void PlayConvolutions(Rig& rig) {
  if (rig->size().is_volume()) return;
  const Plane x = rig.Random();
  Plane out = rig->NewPlane();
  for (const Size size : Variants<Size>(
           rig, 2, {{5, 4}, {1, 9}, {1, 1}, {2, 3}, {8, 1}, {13, 11}, {255, 1}, {1, 254}})) {
    const auto convolution = rig->PlanConvolution({size, rig.Uniform(-0.5F, 1, size.pixels())});
    convolution->Apply(x, out);
    rig.Keep("convolution with " + Describe(size), out);
    convolution->ApplyTransposed(x, out);
    rig.Keep("transposed convolution with " + Describe(size), out);
  }
}

void PlayTransforms(Rig& rig) {
  if (rig->grid().basis == Basis::kFourier) return PlayFourierTransforms(rig);
  const Plane x = rig.Random();
  const Spectrum response = rig.RandomSpectrum(0.3F, 1);
  Spectrum spectrum = rig->NewSpectrum();
  Plane out = rig.Random();
  Plane filtered = rig->NewPlane();
  rig.Keep("uploaded spectrum", response, 0);
  rig->Analyse(x, &response, -0.7F, spectrum);
  rig.Keep("Analyse", spectrum);
  rig->SolveSystem({1.5F, 0.3F, 0.1F, 0.2F}, response, out, &spectrum, &x, out, &filtered);
  rig.Keep("SolveSystem in place", out);
  rig.Keep("SolveSystem's filtered change", filtered);
  if (!rig.small()) return;
  AxisGains gains;
  for (int axis = 0; axis < kAxes; ++axis) {
    for (int k = 0; k < rig->size().sides()[axis]; ++k)
      gains.axes[axis].push_back(0.4F + 0.2F * std::sin(1.0F + k + axis));
  }
  for (const std::optional<int> steps : {std::optional<int>(), {0}, {5}}) {
    gains.steps = steps;
    rig->Expand(gains, spectrum);
    rig.Keep("Expand", spectrum);
  }
  rig->Analyse(x, nullptr, 1, spectrum);
  rig.Keep("Analyse with no response", spectrum);
  rig->Filter(spectrum, false, x, out);
  rig.Keep("Filter", out);
  rig->SolveSystem({.data = 1}, response, x, nullptr, nullptr, out, nullptr);
  rig.Keep("SolveSystem with no options", out);
}

void PlayLosses(Rig& rig) {
  using enum Loss::Kind;
  const Plane x = rig.RandomImage();
  const Plane data = rig.Random(0, 1);
  const Plane weights = rig.RandomWeights();
  for (const Loss& loss : Variants<Loss>(rig, 2,
                                         {{kCauchy, 0.3F},
                                          {kL2, 1, &weights},
                                          {kL2},
                                          {kL1, 0.2F},
                                          {kHuber, 0.25F},
                                          {kCauchy, 0.3F, &weights},
                                          {kL1, 0.2F, &weights},
                                          {kHuber, 0.25F, &weights}})) {
    const std::string name = " of loss " + std::to_string(static_cast<int>(loss.kind));
    Plane residual = rig.Random(0, 1);
    rig->Evaluate(loss, {}, {}, x, data, residual);
    rig.KeepSum("Evaluate" + name, 0);
    rig.Keep("residual" + name, residual);

    Plane state = rig.Random();
    Plane pull = rig.Random();
    rig->AscendLossDual(loss, 0.8F, x, data, residual, state);
    rig.Keep("AscendLossDual" + name, state);
    for (const bool restart : {false, true}) {
      rig->AdvanceLossSplit(loss, 2.5F, 1.7F, restart, residual, restart ? nullptr : &pull, state,
                            pull);
      rig.Keep("AdvanceLossSplit's state" + name, state);
      rig.Keep("AdvanceLossSplit's pull" + name, pull);
    }
    rig->LossSlope(loss, residual, pull);
    rig.Keep("LossSlope" + name, pull);
  }
}

void PlayPenalties(Rig& rig) {
  const Plane x = rig.RandomImage();
  for (const Penalty& penalty : Variants<Penalty>(rig, 1,
                                                  {{0.7F, 0.9F, 0.3F},
                                                   {.gradient = 0.8F, .box = {-INFINITY, 0.8F}},
                                                   {.hessian = 0.6F},
                                                   {.square = 0.5F},
                                                   {}})) {
    Plane gradient = rig.Random();
    const auto [height, width, depth] = rig->size();
    const Region middle = {{width / 3, height / 4, depth / 2}, {width - width / 4, height, depth}};
    rig->Evaluate({}, penalty, middle, x, rig.Random(), gradient);
    rig.KeepSum("Evaluate's fidelity in a region", 0);
    rig.KeepSum("Evaluate's penalty in a region", 1);
    rig->Evaluate({}, penalty, {}, x, rig.Random(), gradient);
    rig.KeepSum("Evaluate's penalty", 1);
    rig->CompleteGradient(penalty, 0.05F, x, gradient);
    rig.Keep("CompleteGradient", gradient);
    PlayPenaltySplit(rig, penalty, x);
    PlayPrimalDual(rig, penalty);
  }
  PlayExperts(rig);
}

void PlayEverything(Rig& rig) {
  for (const auto play :
       {PlayVectors, PlayFlows, PlayConvolutions, PlayTransforms, PlayLosses, PlayPenalties}) {
    play(rig);
  }
}

}  // namespace recorrect::internal::test
