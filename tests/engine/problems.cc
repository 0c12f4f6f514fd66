#include "tests/engine/problems.h"

#include <cmath>
#include <thread>

#include "engine/backend/reference/formulas.h"

namespace recorrect::test {
namespace {

using internal::reference::Field;
using internal::reference::Operators;

Field ToField(std::span<const float> samples) {
  Field field(0.0, samples.size());
  std::ranges::copy(samples, std::begin(field));
  return field;
}

Operators OperatorsOf(const Image& image) {
  return Operators({.size = internal::PlaneSize(image.shape)});
}

double SumOfLengths(const internal::reference::VectorField& vectors) {
  return std::sqrt(internal::reference::Dot(vectors, vectors)).sum();
}

double Misfit(const Summary& summary, double r) {
  const double sigma = summary.noise_level.value_or(0);
  const double huber = 1.345 * sigma;
  const double cauchy = 2.385 * sigma;
  if (summary.fidelity == Fidelity::kL1) return std::abs(r);
  if (summary.fidelity == Fidelity::kCauchy)
    return cauchy * cauchy / 2 * std::log1p(r * r / (cauchy * cauchy));
  if (summary.fidelity == Fidelity::kHuber && std::abs(r) > huber)
    return huber * (std::abs(r) - huber / 2);
  return r * r / 2;
}

}  // namespace

Engine MakeEngine(Backend backend, int threads) {
  return Engine::Create({backend, threads}).value();
}

Model ModelOf(std::string_view text) { return ParseModel(text).value(); }

Image Filled(int height, int width, const std::function<double(int, int)>& value) {
  Image image = {.shape = {height, width}};
  for (int row = 0; row < height; ++row) {
    for (int column = 0; column < width; ++column) image.samples.push_back(value(row, column));
  }
  return image;
}

Image Landscape(int height, int width) {
  return Filled(height, width, [&](int row, int column) {
    const double ridge = std::tanh(row - height * (0.5 + 0.2 * std::sin(column / 9.0)));
    return 0.5 + 0.2 * ridge + 0.12 * std::sin(row / 5.0 + column / 7.0) +
           0.06 * std::sin(0.9 * column) * std::cos(row / 3.0);
  });
}

Image Degrade(const Model& model, const Image& truth, const Noise& noise, uint64_t seed) {
  Image data = MakeEngine().Apply(model, truth).value();
  AddNoise(noise, seed, data);
  return data;
}

Options Plain(std::string_view model, Method method, double lambda) {
  return {.model = ModelOf(model),
          .method = method,
          .fidelity = Fidelity::kL2,
          .regularizer = Regularizer::kTv,
          .lambda = lambda};
}

Traced Restore(const Image& data, const Options& options, Backend backend) {
  std::vector<Iteration> iterations;
  const auto record = [&](const Progress& progress) {
    if (progress.iteration) iterations.push_back(*progress.iteration);
    return true;
  };
  Restoration result = MakeEngine(backend).Solve(data, options, record).value();
  return {std::move(result), iterations};
}

Summary ExpectTheSameWithThreads(const Image& data, const Options& options) {
  const Traced alone = Restore(data, options);
  std::vector<Iteration> heard;
  int done = 0;
  const Callback listen = [&, caller = std::this_thread::get_id()](const Progress& progress) {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    EXPECT_GE(progress.parts_done, done);
    done = progress.parts_done;
    if (progress.iteration) heard.push_back(*progress.iteration);
    return true;
  };
  Engine engine = MakeEngine(Backend::kCpu, 3);
  const Restoration shared = engine.Solve(data, options, listen).value();
  EXPECT_THAT(shared.image.samples,
              testing::Pointwise(testing::NanSensitiveFloatEq(), alone.image.samples));
  EXPECT_TRUE(std::ranges::equal(heard, alone.iterations, {}, &Iteration::objective,
                                 &Iteration::objective));
  EXPECT_EQ(shared.summary.lambda, alone.summary.lambda);
  EXPECT_EQ(shared.summary.objective, alone.summary.objective);
  EXPECT_EQ(shared.summary.model_evaluations, alone.summary.model_evaluations);
  EXPECT_TRUE(absl::IsCancelled(
      engine.Solve(data, options, [](const Progress&) { return false; }).status()));
  const Callback refuse = [](const Progress& progress) { return !progress.iteration; };
  EXPECT_TRUE(absl::IsCancelled(engine.Solve(data, options, refuse).status()));
  return shared.summary;
}

double Psnr(const Image& result, const Image& truth) { return Compare(result, truth).value().psnr; }

double LargestDifference(const Image& a, const Image& b) {
  const Field difference = std::abs(ToField(a.samples) - ToField(b.samples));
  return std::isnan(difference.sum()) ? INFINITY : difference.max();
}

double TotalVariation(const Image& image) {
  return SumOfLengths(OperatorsOf(image).Gradient(ToField(image.samples)));
}

double TrueObjective(const Model& model, const Image& data, const Restoration& result) {
  const Summary& summary = result.summary;
  const Image predicted = MakeEngine(Backend::kReference).Apply(model, result.image).value();
  double total = 0;
  for (size_t i = 0; i < data.samples.size(); ++i)
    total += Misfit(summary, double{predicted.samples[i]} - data.samples[i]);
  const Operators grid = OperatorsOf(data);
  for (int64_t plane = 0; plane < data.planes(); ++plane) {
    const Field x = ToField(result.image.plane(plane));
    const bool second_order = summary.regularizer == Regularizer::kTv2;
    if (second_order || summary.regularizer == Regularizer::kTv)
      total += summary.lambda * SumOfLengths(grid.Gradient(x));
    if (second_order) total += summary.lambda * SumOfLengths(grid.Hessian(x));
    if (summary.regularizer == Regularizer::kTikhonov) total += summary.lambda * (x * x).sum() / 2;
  }
  return total;
}

testing::AssertionResult NeverRises(const std::vector<Iteration>& iterations) {
  if (iterations.empty()) return testing::AssertionFailure() << "no iterations";
  for (size_t i = 1; i < iterations.size(); ++i) {
    if (iterations[i].objective > iterations[i - 1].objective ||
        iterations[i].iteration != iterations[i - 1].iteration + 1) {
      return testing::AssertionFailure()
             << "iteration " << iterations[i].iteration << " has " << iterations[i].objective
             << " after " << iterations[i - 1].objective;
    }
  }
  return testing::AssertionSuccess();
}

}  // namespace recorrect::test
