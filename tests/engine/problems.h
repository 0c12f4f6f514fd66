#pragma once

// Small problems for the engine's tests, and an objective computed apart from the solver.

#include <functional>
#include <string_view>
#include <vector>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "recorrect/engine.h"
#include "recorrect/simulation.h"

namespace recorrect::test {

Engine MakeEngine(Backend backend = Backend::kCpu, int threads = 1);
Model ModelOf(std::string_view text);
Image Filled(int height, int width, const std::function<double(int row, int column)>& value);
// Shading, a soft blob and fine texture, like a photograph and unlike the flat test scene.
Image Landscape(int height, int width);
Image Degrade(const Model& model, const Image& truth, const Noise& noise, uint64_t seed = 1);

// With L2, plain total variation and nothing left to choose.
Options Plain(std::string_view model, Method method, double lambda);

struct Traced : Restoration {
  std::vector<Iteration> iterations;
};
// Throws if the solve fails.
Traced Restore(const Image& data, const Options& options, Backend backend = Backend::kCpu);

// Expects three threads to give and report what one does, and to stop when told. Returns the
// summary.
Summary ExpectTheSameWithThreads(const Image& data, const Options& options);

double Psnr(const Image& result, const Image& truth);
double LargestDifference(const Image& a, const Image& b);
double TotalVariation(const Image& image);
// L(result.image), in double, for the choices in its summary.
double TrueObjective(const Model& model, const Image& data, const Restoration& result);

testing::AssertionResult NeverRises(const std::vector<Iteration>& iterations);

// A model that can only be run.
class BlackBox : public CustomModel {
 public:
  explicit BlackBox(std::function<Image(const Image&)> filter) : filter_(std::move(filter)) {}
  absl::Status Apply(const Image& x, Image& out) override {
    ++calls;
    out = filter_(x);
    return absl::OkStatus();
  }
  int calls = 0;

 private:
  std::function<Image(const Image&)> filter_;
};

inline Model External(std::shared_ptr<CustomModel> code) {
  return {.name = std::string(kExternalModel), .custom = std::move(code)};
}

MATCHER_P(IsRefusal, cause, "") {
  *result_listener << arg;
  return absl::IsInvalidArgument(arg) &&
         std::string(arg.message()).find(cause) != std::string::npos;
}

}  // namespace recorrect::test
