#include <algorithm>
#include <cmath>

#include "engine/core/samples.h"
#include "tests/engine/problems.h"

namespace recorrect::test {
namespace {

Summary ChoicesFor(const Image& data, std::string_view model) {
  return Restore(data, {.model = ModelOf(model), .max_iterations = 1}).summary;
}

Options Repeating(const Model& model, const Summary& chosen) {
  return {.model = model,
          .method = chosen.method,
          .fidelity = chosen.fidelity,
          .regularizer = chosen.regularizer,
          .lambda = chosen.lambda,
          .noise_level = chosen.noise_level,
          .range = chosen.range};
}

TEST(Choices, TheNoiseLevelIsFoundAmongEdgesAndImpulses) {
  for (const char* model : {"perona-malik", "blur"}) {
    for (const Noise noise : {Noise{0.005}, Noise{0.08}, Noise{0.02, 0.04}}) {
      const Image data = Degrade(ModelOf(model), DrawTestScene(128, 128), noise);
      const Summary summary =
          Restore(data, {.model = ModelOf(model), .lambda = 0.01, .max_iterations = 1}).summary;
      EXPECT_NEAR(*summary.noise_level, noise.gaussian, 0.08 * noise.gaussian) << model;
      EXPECT_NEAR(*summary.outlier_fraction, noise.impulse, 0.5 * noise.impulse) << model;
    }
  }
}

TEST(Choices, TheFidelityFollowsTheKindOfNoise) {
  const auto fidelity = [](const Noise& noise) {
    return ChoicesFor(Degrade(ModelOf("curvature-flow"), Landscape(64, 64), noise),
                      "curvature-flow")
        .fidelity;
  };
  EXPECT_EQ(fidelity({.gaussian = 0.03}), Fidelity::kL2);
  EXPECT_EQ(fidelity({.impulse = 0.04}), Fidelity::kL1);
  EXPECT_EQ(fidelity({.gaussian = 0.02, .impulse = 0.02}), Fidelity::kHuber);
}

TEST(Choices, TheRegulariserIsNearTheBestOfThreeOnFlatAndOnSmoothScenes) {
  const Image flat =
      Filled(64, 64, [](int row, int column) { return row > 20 && column < 30 ? 0.9 : 0.2; });
  const Image smooth = Filled(64, 64, [](int row, int column) {
    return 0.5 + 0.2 * std::sin(column / 7.0) * std::cos(row / 9.0);
  });
  for (const Image& truth : {flat, smooth}) {
    const Image data = Degrade(ModelOf("blur"), truth, {.gaussian = 0.005});
    const auto quality = [&](Regularizer regularizer) {
      return Psnr(Restore(data, {.model = ModelOf("blur"), .regularizer = regularizer}).image,
                  truth);
    };
    const auto [worst, best] = std::minmax(
        {quality(Regularizer::kTv), quality(Regularizer::kTv2), quality(Regularizer::kLearned)});
    EXPECT_GT(quality(Regularizer::kAuto), best - 0.15 * (best - worst));
  }
}

TEST(Choices, RoundingCountsAsNoise) {
  Image data = Degrade(
      ModelOf("blur"),
      Filled(64, 64, [](int row, int column) { return row / 8 == 3 && column / 8 == 3; }), {});
  for (float& sample : data.samples) sample = std::round(sample * 255) / 255;
  EXPECT_GE(*ChoicesFor(data, "blur").noise_level, 0.99 / 255 / std::sqrt(12));
}

TEST(Choices, JpegArtefactsAreNotSharpened) {
  const Model model = ModelOf("blur:sigma=1");
  const Image truth = Landscape(128, 128);
  // What JPEG does: each 8x8 block gets its own smooth error, which has no fine grain.
  Image data = Degrade(model, truth, {});
  Image block_errors = Filled(16, 16, [](int, int) { return 0; });
  AddNoise({.gaussian = 0.01}, 1, block_errors);
  for (int at = 0; at < 128 * 128; ++at)
    data.samples[at] += block_errors.samples[at / 128 / 8 * 16 + at % 128 / 8];
  const Traced result = Restore(data, {.model = model});
  EXPECT_GT(*result.summary.noise_level, 0.004);
  EXPECT_GT(Psnr(result.image, truth), Psnr(data, truth) + 1);
}

Image GaussianNoise(int side, double deviation) {
  Image noise = Filled(side, side, [](int, int) { return 0.5; });
  AddNoise({.gaussian = deviation}, 1, noise);
  return noise;
}

TEST(Choices, NoiseThatNeighboursShareIsNotSharpened) {
  const Image noise = Degrade(ModelOf("blur:sigma=0.6"), GaussianNoise(128, 0.02), {});
  // The larger size shows the noise plainly. At the smaller, only the search for lambda does.
  for (const auto& [name, side] : {std::pair("blur:sigma=0.8", 128), {"blur:sigma=1.2", 96}}) {
    const Image truth = DrawTestScene(side, side);
    Image data = Degrade(ModelOf(name), truth, {});
    for (int at = 0; at < side * side; ++at)
      data.samples[at] += noise.samples[at / side * 128 + at % side] - 0.5F;
    const Traced result = Restore(data, {.model = ModelOf(name)});
    EXPECT_GT(*result.summary.noise_level, 0.008) << name;
    EXPECT_GT(Psnr(result.image, truth), Psnr(data, truth) + 1) << name;
  }
}

TEST(Choices, PhotonNoiseOnAFewBrightSpotsIsNotSharpened) {
  const Model model = ModelOf("blur:sigma=1.2");
  const Image truth = Filled(160, 160, [](int row, int column) {
    return 0.002 + 0.7 / (1 + std::exp(2 * (std::hypot(row % 53 - 26, column % 53 - 26) - 5)));
  });
  const Image noise = GaussianNoise(160, 0.04);
  Image data = Degrade(model, truth, {});
  for (size_t at = 0; at < data.samples.size(); ++at)
    data.samples[at] += std::sqrt(data.samples[at]) * (noise.samples[at] - 0.5F);
  EXPECT_GT(Psnr(Restore(data, {.model = model}).image, truth), Psnr(data, truth) + 3);
}

TEST(Choices, LambdaIsNearTheBestOfAGrid) {
  const Image truth = Landscape(96, 96);
  for (const char* model : {"blur:gamma=2.2", "curvature-flow"}) {
    for (const Noise noise : {Noise{0.005}, Noise{0.05}, Noise{0.02, 0.03}}) {
      const Image data = Degrade(ModelOf(model), truth, noise);
      const Traced chosen = Restore(data, {.model = ModelOf(model)});
      const double psnr = Psnr(chosen.image, truth);
      EXPECT_GT(psnr, Psnr(data, truth));
      for (const double factor : {0.25, 0.5, 2.0, 4.0}) {
        Options other = Repeating(ModelOf(model), chosen.summary);
        *other.lambda *= factor;
        EXPECT_GT(psnr, Psnr(Restore(data, other).image, truth) - 0.4)
            << model << " at " << noise.gaussian << " x " << factor;
      }
    }
  }
}

TEST(Choices, GivenAsOptionsTheyRepeatTheResultExactly) {
  const Model blur = ModelOf("blur:gamma=2.2");
  for (const Model& model : {blur, External(std::make_shared<BlackBox>(
                                       [&](const Image& x) { return Degrade(blur, x, {}); }))}) {
    const Image data = Degrade(model, Landscape(48, 48), {0.01, 0.02});
    const Traced chosen = Restore(data, {.model = model});
    EXPECT_TRUE(Restore(data, Repeating(model, chosen.summary)).image.samples ==
                chosen.image.samples);
  }
}

TEST(Choices, ALinearModelGivesTheSameResultAtAnyBrightness) {
  const Model model = ModelOf("blur");
  const Image data = Degrade(model, Landscape(64, 64), {.gaussian = 0.01});
  const Image expected = Restore(data, {.model = model}).image;
  for (const float scale : {1 / 16.0F, 5000.0F}) {
    Image scaled = data;
    for (float& sample : scaled.samples) sample *= scale;
    Image result = Restore(scaled, {.model = model}).image;
    for (float& sample : result.samples) sample /= scale;
    EXPECT_GT(Psnr(result, expected), 60) << scale;
  }
}

Image Bilateral(const Image& x) {
  return Filled(x.height(), x.width(), [&](int row, int column) {
    const auto at = [&](int64_t i, int64_t j) {
      return x.samples[std::clamp<int64_t>(i, 0, x.height() - 1) * x.width() +
                       std::clamp<int64_t>(j, 0, x.width() - 1)];
    };
    const float centre = at(row, column);
    double sum = 0;
    double weights = 0;
    for (int i = -2; i <= 2; ++i) {
      for (int j = -2; j <= 2; ++j) {
        const float value = at(row + i, column + j);
        const double weight =
            std::exp(-(i * i + j * j) / 8.0 - (value - centre) * (value - centre) / 0.02);
        sum += weight * value;
        weights += weight;
      }
    }
    return sum / weights;
  });
}

Image Unsharp(const Image& x) {
  Image out = Degrade(ModelOf("blur"), x, {});
  for (size_t i = 0; i < out.samples.size(); ++i)
    out.samples[i] = 2 * x.samples[i] - out.samples[i];
  return out;
}

TEST(Choices, BlackBoxesAreUndoneInSixtyEvaluations) {
  const Image truth = Landscape(48, 48);
  const std::function<Image(const Image&)> gamma_blur = [](const Image& x) {
    return Degrade(ModelOf("blur:gamma=2.2"), x, {});
  };
  for (const auto& filter : {gamma_blur, {Bilateral}, {Unsharp}}) {
    const auto box = std::make_shared<BlackBox>(filter);
    const Image data = Degrade(External(box), truth, {.gaussian = 0.01});
    box->calls = 0;
    const Traced result = Restore(data, {.model = External(box)});
    EXPECT_GT(Psnr(result.image, truth), Psnr(data, truth) + 1);
    EXPECT_EQ(result.summary.model_evaluations, box->calls);
    EXPECT_LE(box->calls, 60);
  }
}

TEST(Samples, ExtremesAreFoundAnywhereAndPassOverHoles) {
  for (int count = 3; count < 40; ++count) {
    for (int at = 0; at < count; ++at) {
      std::vector<float> samples(count, 0.5F);
      samples[at] = -2;
      samples[(at + 1) % count] = NAN;
      samples[(at + 2) % count] = 3;
      ASSERT_EQ(internal::Extremes(samples), std::pair(-2.0F, 3.0F)) << at << " of " << count;
    }
  }
  EXPECT_EQ(internal::Extremes(std::vector(20, NAN)), std::pair(INFINITY, -INFINITY));
}

}  // namespace
}  // namespace recorrect::test
