#include <cmath>
#include <limits>
#include <numbers>

#include "engine/backend/cpu/band_shares.h"
#include "hwy/targets.h"
#include "tests/engine/backend/scenarios.h"
#include "tests/engine/backend/suite.h"

namespace recorrect::internal::test {
namespace {

// One for each instruction set that was compiled and that this machine has.
std::vector<Candidate> InstructionSets() {
  std::vector<Candidate> candidates;
  for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
    candidates.push_back({hwy::TargetName(target), [target] {
                            hwy::SetSupportedTargetsForTest(target);
                            std::unique_ptr<Device> device = OpenCpuDevice(1);
                            hwy::SetSupportedTargetsForTest(0);
                            EXPECT_EQ(device->info().name,
                                      target == HWY_AVX3 ? "AVX-512" : hwy::TargetName(target));
                            return device;
                          }});
  }
  return candidates;
}

INSTANTIATE_TEST_SUITE_P(Cpu, BackendTest, testing::ValuesIn(InstructionSets()),
                         testing::PrintToStringParamName());

TEST(CpuTest, ThreadCountDoesNotChangeABit) {
  // Bands of a few dozen rows, which a flow's margins overlap, and a convolution's too.
  const Scenario scenario = [](Rig& rig) {
    PlayEverything(rig);
    const Plane x = rig.Random(0, 1);
    Plane out = rig->NewPlane();
    rig->RunFlow({Flow::Kind::kPeronaMalik, 0.1F, 31, 0.1F}, x, {}, out);
    rig.Keep("a long flow", out);
  };
  const Size size = {101, 1013};
  const Recording expected = Play(scenario, *OpenCpuDevice(1), size);
  for (const int threads : {2, 8}) {
    SCOPED_TRACE(threads);
    ExpectIdentical(Play(scenario, *OpenCpuDevice(threads), size), expected);
  }
}

TEST(CpuTest, BandsFollowTheirThreadsSpeedsAndNoneVanishes) {
  const auto settle = [](const std::vector<double>& speeds, int rows) {
    const int bands = static_cast<int>(speeds.size());
    cpu::BandShares shares(bands);
    std::vector<int> sizes(bands);
    std::vector<double> seconds(bands);
    for (int kernel = 0; kernel < 200; ++kernel) {
      for (int band = 0; band < bands; ++band) {
        sizes[band] = shares.Start(band + 1, rows) - shares.Start(band, rows);
        seconds[band] = 1e-5 * sizes[band] / speeds[band];
      }
      shares.Adjust(seconds);
    }
    EXPECT_EQ(shares.Start(bands, rows), rows);
    return sizes;
  };
  EXPECT_EQ(settle({3, 2, 3}, 800), (std::vector{300, 200, 300}));
  EXPECT_EQ(settle({1, 1e-6}, 2 * cpu::BandShares::kLeastItems), (std::vector{48, 16}));
}

TEST(CpuTest, ThreadedKernelsMatchReferenceAtPrimeSizes) {
  const Size size = {257, 509};
  ExpectClose(Play(PlayEverything, *OpenCpuDevice(3), size),
              Play(PlayEverything, *OpenReferenceDevice(), size));
}

// Too long for the reference's quadratic transform. 3127 = 53 * 59; 65521 is prime.
TEST(CpuTest, LongCosineHasOneCoefficientAndComesBack) {
  constexpr int kFrequency = 1234;
  const std::unique_ptr<Device> device = OpenCpuDevice(1);
  for (const Size size : {Size{1, 65535}, Size{65521, 1}, Size{1, 3127}}) {
    const int64_t length = size.pixels();
    Values cosine(length);
    for (int i = 0; i < length; ++i) {
      cosine[i] = std::cos(std::numbers::pi * kFrequency * (i + 0.5) / length);
    }
    Values spike(length);
    spike[kFrequency] = 1;
    Rig rig(*device, size);
    Plane plane = rig.Put(cosine);
    Spectrum spectrum = rig->NewSpectrum();
    rig->Analyse(plane, nullptr, std::sqrt(2.0F / length), spectrum);
    EXPECT_LE(LargestDifference(rig.Get(spectrum), spike), 2e-6) << Describe(size);
    rig->SolveSystem({.identity = 1}, spectrum, plane, nullptr, nullptr, plane, nullptr);
    EXPECT_LE(LargestDifference(rig.Get(plane), cosine), 1e-5) << Describe(size);
  }
}

TEST(CpuTest, CallersDenormalsSurviveAKernel) {
  const std::unique_ptr<Device> device = OpenCpuDevice(1);
  Play(PlayVectors, *device, Size{2, 2});
  const volatile float least_normal = std::numeric_limits<float>::min();
  EXPECT_GT(least_normal / 2, 0);
}

}  // namespace
}  // namespace recorrect::internal::test
