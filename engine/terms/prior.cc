#include "engine/terms/prior.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "base/status_macros.h"
#include "engine/core/checksum.h"
#include "engine/core/packed.h"

namespace recorrect::internal {
namespace {

constexpr std::string_view kPriorMagic = "RCRPRIOR";
constexpr uint32_t kPriorVersion = 1;
constexpr uint32_t kMostFilters = 128;
constexpr double kUsualLevel = 0.003;

// engine/terms/photographs.prior, as the build spells it.
constexpr char kPhotographs[] = {
#include "photographs.inc"
};

struct BankHeader {
  uint32_t channels;
  uint32_t experts;
  uint32_t group;
  uint32_t side;
};

absl::Status DamagedPrior() {
  return absl::InvalidArgumentError(
      "the prior is damaged or cut short. Copy the file again, or train it again.");
}

absl::StatusOr<Prior::Bank> TakeBank(uint32_t expected_channels, std::string_view& bytes) {
  if (bytes.size() < sizeof(BankHeader)) return DamagedPrior();
  const auto [channels, experts, group, side] = TakeValue<BankHeader>(bytes);
  if (channels != expected_channels || group < 1 || group > Experts::kMostGroup || experts < 1 ||
      experts > kMostFilters / group || side % 2 == 0 || side > Experts::kMostSide)
    return DamagedPrior();
  const size_t taps = size_t{experts} * group * side * side;
  const size_t floats = 5 * size_t{experts} + (channels == 1 ? 1 : 2) * taps;
  if (bytes.size() < floats * sizeof(float)) return DamagedPrior();
  const auto values = Take<std::vector<float>>(floats, bytes);
  if (!std::ranges::all_of(values, [](float value) { return std::abs(value) <= 1e4F; }))
    return DamagedPrior();

  Prior::Bank bank = {{.channels = static_cast<int>(channels),
                       .group = static_cast<int>(group),
                       .side = static_cast<int>(side)}};
  auto next = values.begin();
  for (uint32_t k = 0; k < experts; ++k, next += 5) {
    if (next[0] < 0 ||
        std::any_of(next + 1, next + 5, [](float power) { return std::abs(power) > 6; }))
      return DamagedPrior();
    bank.usual.weights.push_back(next[0]);
    bank.weight_powers.push_back({next[1], next[2]});
    bank.filter_powers.push_back({next[3], next[4]});
  }
  bank.usual.taps.assign(next, values.end());
  // Both differences of colour have the same filters.
  if (channels > 1) bank.usual.taps.insert(bank.usual.taps.end(), next + taps, values.end());
  return bank;
}

}  // namespace

Experts Prior::Bank::For(const Demand& demand) const {
  // Training sees no more than these ranges.
  const double level = std::clamp(demand.level / kUsualLevel, 0.03, 30.0);
  const double flatness = std::max(demand.flatness, 0.15) / kUsualFlatness;
  const auto law = [&](const Powers& powers) {
    return std::pow(level, powers.of_level) * std::pow(flatness, powers.of_flatness);
  };
  Experts experts = usual;
  const int64_t taps = int64_t{usual.group} * usual.side * usual.side;
  for (int k = 0; k < usual.count(); ++k) {
    experts.weights[k] *= demand.lambda * demand.contrast * law(weight_powers[k]);
    const float factor = law(filter_powers[k]) / demand.contrast;
    for (int64_t c = 0; c < usual.channels; ++c) {
      for (float& tap : std::span(experts.taps).subspan((c * usual.count() + k) * taps, taps))
        tap *= factor;
    }
  }
  return experts;
}

absl::StatusOr<Prior> Prior::Parse(std::string_view bytes) {
  if (bytes.empty()) bytes = {kPhotographs, sizeof(kPhotographs)};
  if (!bytes.starts_with(kPriorMagic)) {
    return absl::InvalidArgumentError(
        "this is not a trained prior. Make one with the Python package's train_prior.");
  }
  std::string_view rest = bytes.substr(kPriorMagic.size());
  if (rest.size() < 3 * sizeof(uint32_t)) return DamagedPrior();
  const auto [version, banks] = TakeValue<std::array<uint32_t, 2>>(rest);
  if (version > kPriorVersion) {
    return absl::InvalidArgumentError(absl::StrCat("the prior has format version ", version,
                                                   ", and this release reads up to ", kPriorVersion,
                                                   ". Upgrade recorrect."));
  }
  Prior prior;
  RECORRECT_ASSIGN_OR_RETURN(prior.grey, TakeBank(1, rest));
  if (banks == 2) {
    RECORRECT_ASSIGN_OR_RETURN(prior.colour, TakeBank(kColours, rest));
  }
  if (rest.size() != sizeof(uint32_t) ||
      TakeValue<uint32_t>(rest) != Crc32(bytes.substr(0, bytes.size() - sizeof(uint32_t))))
    return DamagedPrior();
  return prior;
}

}  // namespace recorrect::internal
