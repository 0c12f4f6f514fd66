#include "recorrect/psf.h"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <numbers>

#include "formats/formats.h"
#include "tests/engine/problems.h"
#include "tests/engine/volumes.h"

namespace recorrect::test {
namespace {

// As a share of the expected peak, with both scaled to sum 1.
double PsfError(const Image& actual, const Image& expected) {
  if (actual.shape != expected.shape) return INFINITY;
  const Image unit = WithSumOne(expected);
  return LargestDifference(WithSumOne(actual), unit) / std::ranges::max(unit.samples);
}

TEST(Optics, PsfsAgreeWithPsfmodelsToOnePercentOfThePeak) {
  const std::string oil = "na=1.4,index=1.515,emission=520";
  // psfmodels makes its pinhole of whole pixels: here 69, where one Airy unit covers 64.5. A disc
  // of that area is 1.034 units wide. With exactly 1, the peak is 3 % higher.
  const std::vector<std::tuple<std::string, std::string, VoxelSize>> cases = {
      {"oil140_scalar", "widefield:" + oil, {0.1, 0.1, 0.25}},
      {"oil140_vectorial", "widefield:vectorial=1," + oil, {0.1, 0.1, 0.25}},
      {"air075_scalar", "widefield:na=0.75,index=1,emission=610", {0.16, 0.16, 0.6}},
      {"oil140_confocal", "confocal:excitation=488,pinhole=1.034," + oil, {0.05, 0.05, 0.125}}};
  for (const auto& [name, model, voxel] : cases) {
    const std::filesystem::path file = RECORRECT_SHARED_DIR "/data/volumes/psf_" + name + ".tif";
    if (!std::filesystem::exists(file)) GTEST_SKIP() << "needs " << file;
    formats::Picture picture = formats::ReadPicture(file).value();
    Image golden = {picture.metadata.shape(), std::move(picture.samples)};
    golden.shape = {golden.planes(), golden.height(), golden.width()};
    const Image psf =
        RenderPsf(ModelOf(model), voxel, {golden.width(), golden.height(), golden.planes()})
            .value();
    EXPECT_LT(PsfError(psf, golden), 0.01) << name;
    EXPECT_NEAR(std::accumulate(psf.samples.begin(), psf.samples.end(), 0.0), 1, 1e-5) << name;
  }
}

TEST(Optics, ALensOfLowApertureGivesAirysPattern) {
  const double per_pixel = 2 * std::numbers::pi / 0.5 * 0.1 * 0.25;
  const Image airy = Filled(41, 41, [&](int row, int column) {
    double light = 0;
    for (const double down : {-0.375, -0.125, 0.125, 0.375}) {
      for (const double right : {-0.375, -0.125, 0.125, 0.375}) {
        const double v = per_pixel * std::hypot(row - 20 + down, column - 20 + right);
        light += std::pow(2 * j1(v) / v, 2);
      }
    }
    return light;
  });
  const Image psf = RenderPsf(ModelOf("widefield:na=0.1,index=1,emission=500"),
                              VoxelSize{0.25, 0.25, 1}, {41, 41, 1})
                        .value();
  EXPECT_LT(PsfError(psf, airy), 0.01);
}

// A Gaussian that each pixel integrates, centred so far from the middle. Its light is 1.
Image BeadImage(int side, double sigma, double down = 0, double right = 0) {
  const auto light = [=](int at, double shift) {
    const double distance = at - (side >> 1) - shift;
    const double scale = 1 / (std::numbers::sqrt2 * sigma);
    return (std::erf((distance + 0.5) * scale) - std::erf((distance - 0.5) * scale)) / 2;
  };
  return Filled(side, side,
                [&](int row, int column) { return light(row, down) * light(column, right); });
}

// With a peak of about 1000 for sigma = 1.5.
Image OnACamera(Image light, double noise) {
  AddNoise({.gaussian = noise / 15000}, 1, light);
  for (float& sample : light.samples) sample = std::round(100 + 15000 * sample);
  return light;
}

double BeadError(const Image& psf, double sigma) {
  const int side = static_cast<int>(std::max(psf.height(), psf.width()));
  const Image square = BeadImage(side, sigma);
  return PsfError(psf, Filled(psf.height(), psf.width(), [&](int row, int column) {
                    return square.samples[(row + side / 2 - psf.height() / 2) * side + column +
                                          side / 2 - psf.width() / 2];
                  }));
}

TEST(PsfPreparation, AKernelThatIsReadyComesBackBitForBit) {
  const Image streak = Filled(15, 15, [](int row, int column) { return row == column; });
  const Image box = Filled(9, 9, [](int, int) { return 1; });
  const Image halo = Filled(12, 12, [](int row, int column) {
    return 1 / (1 + std::pow(std::hypot(row - 6, column - 6), 2));
  });
  const Image ramp = Filled(11, 11, [](int, int column) { return column + 1; });
  const Image cone =
      RenderPsf(ModelOf("widefield:na=1.4,index=1.515,emission=520,sample_index=1.33,depth=2"),
                VoxelSize{0.1, 0.1, 0.25}, {41, 41, 25})
          .value();
  for (const Image& psf : {BeadImage(21, 1.5), BeadImage(10, 3), BeadImage(9, 2, 0.3, 0.4), streak,
                           box, halo, ramp, cone, SpotKernel(7, 11, 11, 1.2)}) {
    const PreparedPsf prepared = PreparePsf(psf).value();
    EXPECT_EQ(prepared.account, "");
    EXPECT_EQ(prepared.psf.shape, psf.shape);
    EXPECT_TRUE(prepared.psf.samples == psf.samples);
  }
}

TEST(PsfPreparation, ANoisyBeadLosesItsBackgroundAndIsCentred) {
  const PreparedPsf prepared = PreparePsf(OnACamera(BeadImage(33, 1.5, 2.3, -3.6), 3)).value();
  EXPECT_THAT(prepared.account, testing::HasSubstr("background"));
  EXPECT_THAT(prepared.account, testing::HasSubstr("centred"));
  EXPECT_LT(BeadError(prepared.psf, 1.5), 0.03);
}

TEST(PsfPreparation, ABeadAsSharpAsAPixelIsNoHotPixel) {
  const PreparedPsf prepared = PreparePsf(OnACamera(BeadImage(21, 0.15), 3)).value();
  EXPECT_THAT(prepared.account, testing::Not(testing::HasSubstr("hot")));
  EXPECT_LT(BeadError(prepared.psf, 0.15), 0.03);
}

TEST(PsfPreparation, ACleanKernelOffItsMiddleMovesOnlyWhenAsked) {
  const Image psf = BeadImage(25, 1.5, -2, 1.5);
  const PreparedPsf left = PreparePsf(psf).value();
  EXPECT_TRUE(left.psf.samples == psf.samples);
  EXPECT_THAT(left.account, testing::HasSubstr("centre=peak"));
  for (const PsfCentre centre : {PsfCentre::kPeak, PsfCentre::kCentroid})
    EXPECT_LT(BeadError(PreparePsf(psf, {centre}).value().psf, 1.5), 0.02);
}

TEST(PsfPreparation, AKernelWrappedRoundTheCornersIsUnwrapped) {
  for (const int depth : {1, 8}) {
    for (const int side : {15, 16}) {
      const Image centred = SpotKernel(depth, side, side, 1.1);
      const Image wrapped = FilledVolume(depth, side, side, [&](int z, int y, int x) {
        return VoxelOf(centred, (z + depth / 2) % depth, (y + side / 2) % side,
                       (x + side / 2) % side);
      });
      const PreparedPsf prepared = PreparePsf(wrapped).value();
      EXPECT_THAT(prepared.account, testing::HasSubstr("corner"));
      EXPECT_LT(PsfError(prepared.psf, centred), 1e-6) << depth << " x " << side;
    }
  }
}

TEST(PsfPreparation, AnotherPixelSizeIsResampled) {
  for (const double ratio : {0.6, 2.0, 2.7}) {
    const PreparedPsf prepared =
        PreparePsf(BeadImage(31, 3), {.voxel_ratio = {ratio, ratio, 1}}).value();
    EXPECT_THAT(prepared.account, testing::HasSubstr("resampled"));
    EXPECT_LT(BeadError(prepared.psf, 3 / ratio), 0.02) << ratio;
  }
  EXPECT_THAT(PreparePsf(BeadImage(31, 3), {.voxel_ratio = {1000, 1000, 1}}).status(),
              IsRefusal("resample=no"));
}

TEST(PsfPreparation, LoneBeadsAreAveragedAndAPairIsLeftOut) {
  Image field = Filled(96, 96, [](int, int) { return 0; });
  for (const auto& [down, right] : {std::pair(-30.3, -28.0),
                                    {-27.5, 25.4},
                                    {0.2, -1.7},
                                    {29.0, -30.5},
                                    {28.0, 20.0},
                                    {28.0, 29.0}}) {
    std::ranges::transform(field.samples, BeadImage(96, 1.5, down, right).samples,
                           field.samples.begin(), std::plus());
  }
  const PreparedPsf distilled = DistilPsf(OnACamera(field, 5)).value();
  EXPECT_THAT(distilled.account, testing::HasSubstr("averaged 4 of 6"));
  EXPECT_LT(BeadError(distilled.psf, 1.5), 0.03);
}

}  // namespace
}  // namespace recorrect::test
