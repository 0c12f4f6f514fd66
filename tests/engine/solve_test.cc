#include <cmath>
#include <numeric>
#include <tuple>

#include "engine/solver/lanes.h"
#include "tests/engine/problems.h"

namespace recorrect::test {
namespace {

class MethodTest : public testing::TestWithParam<std::tuple<Method, Solver>> {};

TEST_P(MethodTest, TheStreamedObjectiveNeverRisesAndIsThatOfTheResult) {
  const auto [method, solver] = GetParam();
  const Image truth = Landscape(24, 29);
  const std::vector<std::tuple<const char*, Fidelity, Regularizer, double>> cases = {
      {"perona-malik", Fidelity::kL2, Regularizer::kTv, 0.002},
      {"curvature-flow", Fidelity::kL1, Regularizer::kTv2, 0.05},
      {"blur:gamma=2.2", Fidelity::kHuber, Regularizer::kTv2, 0.0005},
      {"blur:gain=1.2", Fidelity::kCauchy, Regularizer::kTikhonov, 0.01},
      {"blur:sigma=0.6,gamma=2", Fidelity::kL2, Regularizer::kNone, 0}};
  for (const auto& [model, fidelity, regularizer, lambda] : cases) {
    SCOPED_TRACE(model);
    const Options options = {.model = ModelOf(model),
                             .method = method,
                             .fidelity = fidelity,
                             .regularizer = regularizer,
                             .lambda = lambda,
                             .solver = solver,
                             .max_iterations = 30,
                             .border = Border::kMirror,
                             .bounds = Range{0, 1}};
    const Image data = Degrade(options.model, truth, {.gaussian = 0.01});
    const Traced result = Restore(data, options);
    EXPECT_TRUE(NeverRises(result.iterations));
    EXPECT_EQ(result.iterations.back().objective, result.summary.objective);
    EXPECT_EQ(result.iterations.back().iteration, result.summary.iterations);
    EXPECT_NEAR(TrueObjective(options.model, data, result), result.summary.objective,
                1e-4 * result.summary.objective + 1e-7);
    EXPECT_THAT(result.image.samples,
                testing::Each(testing::AllOf(testing::Ge(0), testing::Le(1))));
    if (method != Method::kNone) {
      EXPECT_LT(result.summary.objective, 0.9 * result.iterations.front().objective);
    }
  }
}

TEST_P(MethodTest, DenoisingAStepGivesTheExactLevels) {
  Options options = Plain("linear-diffusion:steps=0", std::get<0>(GetParam()), 0.4);
  options.solver = std::get<1>(GetParam());
  const auto step = [](double low) {
    return Filled(16, 16, [=](int, int column) { return column < 8 ? low : 1 - low; });
  };
  EXPECT_LT(LargestDifference(Restore(step(0), options).image, step(0.05)),
            options.solver == Solver::kPdhg ? 3e-3 : 1e-4);
}

INSTANTIATE_TEST_SUITE_P(All, MethodTest,
                         testing::Combine(testing::Values(Method::kNone, Method::kFixed,
                                                          Method::kAdaptive),
                                          testing::Values(Solver::kAuto, Solver::kPdhg)),
                         [](const auto& info) {
                           return std::string(Name(std::get<0>(info.param))) + "_" +
                                  std::string(Name(std::get<1>(info.param)));
                         });

TEST(Solve, EachCorrectionFitsTheTrueModelBetterThanTheLast) {
  const Image data = Degrade(ModelOf("perona-malik"), DrawTestScene(96, 96), {.gaussian = 0.01});
  const auto objective = [&](Method method) {
    return Restore(data, Plain("perona-malik", method, 0.002)).summary.objective;
  };
  EXPECT_LT(objective(Method::kFixed), 0.5 * objective(Method::kNone));
  EXPECT_LT(objective(Method::kAdaptive), objective(Method::kFixed));
}

TEST(Solve, BothSolversFindTheMinimumOfAConvexProblem) {
  for (const Fidelity fidelity : {Fidelity::kL2, Fidelity::kL1, Fidelity::kHuber}) {
    Options options =
        Plain("blur:sigma=1", Method::kFixed, fidelity == Fidelity::kL1 ? 0.3 : 0.005);
    options.fidelity = fidelity;
    options.regularizer = Regularizer::kTv2;
    // Half of it presses on the box.
    const Image data =
        Degrade(options.model,
                Filled(12, 14, [](int row, int column) { return column > 6 ? row / 12.0 : 0; }),
                {.gaussian = 0.03});
    options.tolerance = 1e-7;
    options.max_iterations = 3000;
    const double admm = Restore(data, options).summary.objective;
    options.solver = Solver::kPdhg;
    options.tolerance = 1e-12;
    EXPECT_NEAR(admm, Restore(data, options).summary.objective, 2e-3 * admm) << Name(fidelity);
  }
}

TEST(Solve, CpuAgreesWithReferenceAtAwkwardShapes) {
  for (const auto& [height, width] : {std::pair(1, 1), {1, 17}, {17, 1}, {2, 3}, {31, 37}}) {
    for (const Method method : {Method::kFixed, Method::kAdaptive}) {
      Options options = Plain("curvature-flow", method, 0.005);
      const Image data = Degrade(options.model, Landscape(height, width), {.gaussian = 0.02});
      const auto difference = [&] {
        return LargestDifference(Restore(data, options).image,
                                 Restore(data, options, Backend::kReference).image);
      };
      // Processors round reciprocals differently. On the lone row, dozens of quasi-Newton steps
      // magnify that to 2e-3 on some.
      if (method == Method::kFixed || width != 17) {
        EXPECT_LT(difference(), 1e-3) << height << " x " << width;
      }
      options.max_iterations = 12;
      EXPECT_LT(difference(), 1e-4) << height << " x " << width;
    }
    EXPECT_TRUE(
        MakeEngine().Solve(Landscape(height, width), {.model = ModelOf("blur:gamma=2.2")}).ok());
  }
}

TEST(Solve, NeitherThreadsNorEarlierSolvesChangeABit) {
  const Options options = {.model = ModelOf("perona-malik"), .lambda = 0.005, .max_iterations = 6};
  const Image data = Degrade(options.model, DrawTestScene(389, 421), {.gaussian = 0.02});
  const std::vector<float> expected = Restore(data, options).image.samples;
  Engine engine = MakeEngine(Backend::kCpu, 3);
  EXPECT_TRUE(engine.Solve(data, options).value().image.samples == expected);
  ASSERT_TRUE(engine.Solve(data, Plain("blur:gamma=2", Method::kFixed, 0.1)).ok());
  EXPECT_TRUE(engine.Solve(data, options).value().image.samples == expected);
}

TEST(Solve, AConstantImageComesBackConstant) {
  for (const char* model : {"perona-malik", "curvature-flow", "blur", "blur:gamma=2.2"}) {
    for (const double level : {0.0, 0.37, 1.0}) {
      const Image data = Filled(40, 33, [=](int, int) { return level; });
      const Traced result = Restore(data, {.model = ModelOf(model)});
      EXPECT_LT(LargestDifference(result.image, data), 1e-5) << model << " at " << level;
      EXPECT_EQ(result.summary.status, StopStatus::kConverged) << model << " at " << level;
    }
  }
}

TEST(Solve, OneIterationIsALimitAndNeverConvergence) {
  for (const Method method : {Method::kNone, Method::kFixed, Method::kAdaptive}) {
    Options options = Plain("perona-malik", method, 0.005);
    options.max_iterations = 1;
    const Summary summary =
        Restore(Degrade(options.model, Landscape(32, 32), {.gaussian = 0.02}), options).summary;
    EXPECT_EQ(summary.status, StopStatus::kIterationLimit);
    EXPECT_EQ(summary.iterations, 1);
  }
}

TEST(Solve, AStandInThatDivergesStallsWithoutARise) {
  for (const char* model :
       {"linear-diffusion:steps=0", "linear-diffusion:steps=2", "perona-malik"}) {
    for (const double lambda : {1e-4, 1e-3, 6e-3}) {
      Options options = Plain(model, Method::kFixed, lambda);
      options.approximation = ModelOf("blur:sigma=6");
      const Image data = Degrade(options.model, DrawTestScene(64, 64), {.gaussian = 0.02});
      const Traced result = Restore(data, options);
      EXPECT_EQ(result.summary.status, StopStatus::kStalled) << model << " " << lambda;
      EXPECT_TRUE(NeverRises(result.iterations));
    }
  }
}

TEST(Solve, TotalVariationFallsAsLambdaRises) {
  const Image data = Degrade(ModelOf("perona-malik"), Landscape(48, 48), {.gaussian = 0.03});
  for (const Method method : {Method::kFixed, Method::kAdaptive}) {
    double last = INFINITY;
    for (const double lambda : {0.001, 0.004, 0.016, 0.064, 0.256}) {
      const double variation =
          TotalVariation(Restore(data, Plain("perona-malik", method, lambda)).image);
      EXPECT_LT(variation, last) << lambda;
      last = variation;
    }
  }
}

TEST(Solve, BeginsAtTheStartingImage) {
  Options options = Plain("perona-malik", Method::kAdaptive, 1e-5);
  const Image truth = Landscape(32, 32);
  options.start = std::make_shared<Image>(truth);
  const Traced result = Restore(Degrade(options.model, truth, {}), options);
  EXPECT_LT(result.iterations.front().fidelity, 1e-9);
}

TEST(Solve, ThreadsShareAStackOfSmallPlanesAndReportInOrder) {
  Image stack = Degrade(ModelOf("blur"), Landscape(9 * 32, 40), {.gaussian = 0.02});
  stack.shape = {9, 32, 40};
  stack.samples[5000] = NAN;
  ExpectTheSameWithThreads(stack, Plain("blur:gamma=2.2", Method::kAdaptive, 0.003));
}

TEST(Solve, ThreadsTakeWholeItemsOnlyWhereThatIsQuicker) {
  using internal::CountLanes;
  EXPECT_EQ(CountLanes(4096, 500, 8, 99), 8);
  EXPECT_EQ(CountLanes(4096, 3, 8, 99), 3);
  EXPECT_EQ(CountLanes(4096, 500, 1, 99), 1);
  EXPECT_EQ(CountLanes(65536, 4, 2, 99), 2);
  EXPECT_EQ(CountLanes(65536, 3, 2, 99), 1);      // A thread would idle through the third.
  EXPECT_EQ(CountLanes(1 << 18, 500, 32, 5), 4);  // Each with the 8 threads that it can use.
  EXPECT_EQ(CountLanes(1 << 18, 500, 32, 0), 1);
}

TEST(Solve, TrialsInABatchMakeTheSameChoicesAsInTurn) {
  Model varying = ModelOf("psf:columns=2");
  varying.psf = {{2, 1, 3, 3}, {1, 2, 1, 2, 4, 2, 1, 2, 1, 0, 1, 1, 1, 3, 2, 1, 2, 1}};
  const std::vector<std::pair<Options, std::vector<int64_t>>> cases = {
      {{.model = ModelOf("blur")}, {40, 36}},
      {{.model = ModelOf("perona-malik")}, {2, 40, 36}},
      {{.model = ModelOf("blur"), .fidelity = Fidelity::kPoisson}, {2, 40, 36}},
      {{.model = ModelOf("blur"), .channels = Channels::kJoint}, {2, 3, 24, 36}},
      {{.model = varying, .border = Border::kOpen}, {2, 40, 36}}};
  for (auto [options, shape] : cases) {
    SCOPED_TRACE(FormatModel(options.model));
    options.max_iterations = 2;
    const auto rows = static_cast<int>(
        std::reduce(shape.begin(), shape.end() - 1, int64_t{1}, std::multiplies()));
    Image data = Degrade(options.model, Landscape(rows, 36), {.gaussian = 0.02});
    data.shape = shape;
    ExpectTheSameWithThreads(data, options);
  }
}

TEST(Solve, TheCallbackCancelsEverySolverAtOnce) {
  const Image data = Degrade(ModelOf("perona-malik"), Landscape(40, 40), {.gaussian = 0.02});
  Engine engine = MakeEngine();
  for (const Solver solver : {Solver::kAuto, Solver::kPdhg}) {
    int calls = 0;
    const auto result = engine.Solve(data, {.model = ModelOf("perona-malik"), .solver = solver},
                                     [&](const Progress&) { return ++calls < 5; });
    EXPECT_TRUE(absl::IsCancelled(result.status()));
    EXPECT_EQ(calls, 5);
  }
}

TEST(Solve, PlanesAreRestoredEachOnItsOwn) {
  const Options options = Plain("curvature-flow", Method::kFixed, 0.004);
  const Image plane = Degrade(options.model, Landscape(20, 24), {.gaussian = 0.02});
  Image stack = {{2, 20, 24}, plane.samples};
  stack.samples.insert(stack.samples.end(), plane.samples.begin(), plane.samples.end());
  const Traced one = Restore(plane, options);
  const Traced both = Restore(stack, options);
  EXPECT_THAT(both.image.plane(1), testing::Pointwise(testing::FloatNear(1e-6), one.image.samples));
  EXPECT_NEAR(both.summary.objective, 2 * one.summary.objective, 1e-5);
  EXPECT_EQ(both.iterations.back().plane, 1);
}

TEST(Solve, ARangeIsMappedToTheUnitScaleAndBack) {
  Options options = Plain("perona-malik", Method::kFixed, 0.004);
  Image data = Degrade(options.model, Landscape(20, 24), {.gaussian = 0.02});
  Image expected = Restore(data, options).image;
  for (Image* image : {&data, &expected}) {
    for (float& sample : image->samples) sample = 100 + 4000 * sample;
  }
  options.range = Range{100, 4100};
  EXPECT_LT(LargestDifference(Restore(data, options).image, expected), 0.05);
}

}  // namespace
}  // namespace recorrect::test
