#include "engine/restore/tiling.h"

#include <cmath>
#include <random>

#include "tests/engine/problems.h"

namespace recorrect::test {
namespace {

TEST(Tiling, TilesPartitionTheSceneAndPastingThemRebuildsIt) {
  using internal::Offset;
  std::mt19937 random(1);
  const auto up_to = [&](int most) { return static_cast<int>(1 + random() % most); };
  const auto ramp = [](const Offset& at) { return 1 + at[1] + at[0] / 512.0F + at[2] / 4.0F; };
  // One or two long sides, so that a volume is cut along each axis and stays small.
  for (int round = 0; round < 42; ++round) {
    Offset sides = {up_to(300), up_to(300), 1};
    if (round >= 30) {
      sides = {64 + up_to(100), 64 + up_to(100), 64 + up_to(100)};
      sides[round % 3] = 2;
    }
    const internal::Size size = internal::Size::Of(sides);
    const auto margin = [&] { return size.is_volume() ? 7 + up_to(8) : 13 + 3 * up_to(8); };
    const internal::Tiling tiling(size, {margin(), margin(), margin()},
                                  63 + up_to(size.is_volume() ? 10 : 100), size.pixels());
    std::vector<float> scene(size.pixels());
    int64_t covered = 0;
    for (int index = 0; index < tiling.count(); ++index) {
      const internal::Tile tile = tiling[index];
      int64_t owned = 1;
      for (int axis = 0; axis < internal::kAxes; ++axis) {
        ASSERT_LE(tile.start[axis] + tiling.tile_size().sides()[axis], sides[axis]);
        owned *= tile.own.end[axis] - tile.own.begin[axis];
      }
      covered += owned;
      std::vector<float> pixels;
      internal::ForEachPixel(tiling.tile_size(), [&](const Offset& at) {
        pixels.push_back(
            ramp({tile.start[0] + at[0], tile.start[1] + at[1], tile.start[2] + at[2]}));
      });
      tiling.Paste(tile, pixels, [&](int y, int z) { return &scene[size.Index({0, y, z})]; });
    }
    EXPECT_EQ(covered, size.pixels());
    int wrong = 0;
    internal::ForEachPixel(size, [&](const Offset& at) {
      if (!(std::abs(scene[size.Index(at)] - ramp(at)) < 1e-3)) ++wrong;
    });
    EXPECT_EQ(wrong, 0) << testing::PrintToString(sides);
  }
}

TEST(Tiling, OnlyLargePlanesAreTiledUnasked) {
  const Options options = {.model = ModelOf("perona-malik")};
  const auto problem = internal::Problem::For(options, std::array<int64_t, 2>{2560, 2560});
  EXPECT_EQ(internal::Tiling::For(options, problem.value(), {2560, 2560}).count(), 1);
  EXPECT_LT(EstimateWorkspaceBytes(options, std::array<int64_t, 3>{3, 6000, 8000}), 200 << 20);
}

TEST(Tiling, ThreadsTakeWholeTilesAndChangeNeitherResultNorReports) {
  Options options = Plain("blur", Method::kFixed, 0.003);
  options.border = Border::kOpen;
  options.tile_size = 64;
  options.max_iterations = 3;
  Image data = Degrade(options.model, Landscape(3 * 170, 150), {.gaussian = 0.01});
  data.shape = {3, 170, 150};
  data.samples[40'000] = NAN;
  for (const Channels channels : {Channels::kApart, Channels::kJoint}) {
    options.channels = channels;
    EXPECT_GE(ExpectTheSameWithThreads(data, options).tiles, 6);
  }
}

TEST(Tiling, TiledAndWholeAgreeTo50DecibelsAndTheObjectiveIsTheImages) {
  for (const char* model : {"perona-malik", "blur", "blur:gamma=2.2"}) {
    Options options = {.model = ModelOf(model), .regularizer = Regularizer::kTv2, .lambda = 5e-4};
    const Image data = Degrade(options.model, DrawTestScene(200, 250), {.gaussian = 0.01});
    const Traced whole = Restore(data, options);
    options.tile_size = 160;
    const Traced tiled = Restore(data, options);
    EXPECT_GE(tiled.summary.tiles, 4);
    EXPECT_EQ(tiled.iterations.back().tile, tiled.summary.tiles - 1);
    EXPECT_GT(Psnr(tiled.image, whole.image), 50) << model;
    EXPECT_NEAR(tiled.summary.objective, TrueObjective(options.model, data, tiled),
                1e-4 * tiled.summary.objective);
  }
}

}  // namespace
}  // namespace recorrect::test
