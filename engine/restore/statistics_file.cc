// The statistics file. docs/method.md has its layout.

#include "absl/strings/str_cat.h"
#include "base/status_macros.h"
#include "engine/core/checksum.h"
#include "engine/core/packed.h"
#include "engine/restore/statistics_check.h"
#include "recorrect/error_statistics.h"

namespace recorrect {
namespace {

using internal::Put;
using internal::Take;
using internal::TakeValue;

constexpr std::string_view kStatisticsMagic = "RCRSTATS";
constexpr uint32_t kStatisticsVersion = 1;

struct StatisticsHeader {
  uint32_t version;
  uint32_t height;
  uint32_t width;
  uint32_t rank;
  uint64_t training_planes;
  uint32_t model_length;
  uint32_t approximation_length;
};
static_assert(sizeof(StatisticsHeader) == 32);

absl::Status Damaged() {
  return absl::InvalidArgumentError(
      "the error statistics are damaged or cut short. Copy the file again, or train them again.");
}

}  // namespace

std::string SerializeErrorStatistics(const ErrorStatistics& statistics) {
  const StatisticsHeader header = {kStatisticsVersion,
                                   static_cast<uint32_t>(statistics.mean.height()),
                                   static_cast<uint32_t>(statistics.mean.width()),
                                   static_cast<uint32_t>(statistics.variances.size()),
                                   static_cast<uint64_t>(statistics.training_planes),
                                   static_cast<uint32_t>(statistics.model.size()),
                                   static_cast<uint32_t>(statistics.approximation.size())};
  std::string bytes(kStatisticsMagic);
  Put(&header, 1, bytes);
  bytes += statistics.model + statistics.approximation;
  for (const auto* floats : {&statistics.variances, &statistics.mean.samples, &statistics.basis}) {
    Put(floats->data(), floats->size(), bytes);
  }
  const uint32_t checksum = internal::Crc32(bytes);
  Put(&checksum, 1, bytes);
  return bytes;
}

absl::StatusOr<ErrorStatistics> ParseErrorStatistics(std::string_view bytes) {
  if (!bytes.starts_with(kStatisticsMagic)) {
    return absl::InvalidArgumentError(
        "this is not a file of error statistics. Make one with `recorrect train`.");
  }
  std::string_view rest = bytes.substr(kStatisticsMagic.size());
  if (rest.size() < sizeof(StatisticsHeader)) return Damaged();
  const auto header = TakeValue<StatisticsHeader>(rest);
  if (header.version > kStatisticsVersion) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the error statistics have format version ", header.version,
        ", and this release reads up to ", kStatisticsVersion, ". Upgrade recorrect."));
  }
  ErrorStatistics statistics = {.training_planes = static_cast<int64_t>(header.training_planes),
                                .mean = {.shape = {header.height, header.width}}};
  if (!ValidateShape(statistics.mean.shape).ok() || header.rank > kMaxStatisticsRank)
    return Damaged();
  const size_t pixels = size_t{header.height} * header.width;
  const size_t floats = header.rank + pixels + header.rank * pixels;
  if (rest.size() != size_t{header.model_length} + header.approximation_length +
                         floats * sizeof(float) + sizeof(uint32_t)) {
    return Damaged();
  }
  statistics.model = Take<std::string>(header.model_length, rest);
  statistics.approximation = Take<std::string>(header.approximation_length, rest);
  statistics.variances = Take<std::vector<float>>(header.rank, rest);
  statistics.mean.samples = Take<std::vector<float>>(pixels, rest);
  statistics.basis = Take<std::vector<float>>(header.rank * pixels, rest);
  const uint32_t checksum = internal::Crc32(bytes.substr(0, bytes.size() - rest.size()));
  if (TakeValue<uint32_t>(rest) != checksum) return Damaged();
  RECORRECT_RETURN_IF_ERROR(internal::CheckStatistics(statistics));
  return statistics;
}

}  // namespace recorrect
