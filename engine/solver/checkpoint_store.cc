#include "engine/solver/checkpoint_store.h"

#include <array>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/core/packed.h"

namespace recorrect::internal {
namespace {

constexpr std::string_view kCheckpointMagic = "RCRCHKPT";
constexpr uint32_t kCheckpointVersion = 1;

struct CheckpointHeader {
  uint32_t version;
  uint32_t records;
  uint64_t problem;
};

template <typename Values>
void AppendRaw(const Values& values, std::string& bytes) {
  Put(values.data(), values.size(), bytes);
}

// Takes `count` values from the front of `bytes`. False if they are not all there.
template <typename T>
bool ConsumeRaw(uint64_t count, std::string_view& bytes, std::vector<T>& values) {
  if (count > bytes.size() / sizeof(T)) return false;
  values = Take<std::vector<T>>(count, bytes);
  return true;
}

absl::Status UnusableCheckpoint(const std::string& cause) {
  return absl::InvalidArgumentError(
      absl::StrCat("the checkpoint ", cause, ". Delete it to start afresh, or name another file."));
}

absl::Status ForeignCheckpoint() {
  return UnusableCheckpoint("belongs to another problem: its data, model or options differ");
}

}  // namespace

absl::Status CheckpointStore::Load() {
  if (checkpointing_.resume.empty()) return absl::OkStatus();
  const absl::Status status = Parse(checkpointing_.resume);
  return status.ok() ? status : Refuse(status);
}

absl::Status CheckpointStore::Disown() { return Refuse(ForeignCheckpoint()); }

absl::Status CheckpointStore::Refuse(const absl::Status& cause) {
  records_.clear();
  return checkpointing_.ignore_unusable ? absl::OkStatus() : cause;
}

absl::Status CheckpointStore::Parse(std::string_view bytes) {
  if (!bytes.starts_with(kCheckpointMagic)) {
    return absl::InvalidArgumentError(
        "the checkpoint file holds something else. Name a file that does not exist yet.");
  }
  const absl::Status damaged = UnusableCheckpoint("is damaged or cut short");
  std::string_view rest = bytes.substr(kCheckpointMagic.size());
  std::vector<CheckpointHeader> header;
  if (!ConsumeRaw(1, rest, header)) return damaged;
  if (header[0].version > kCheckpointVersion) {
    return UnusableCheckpoint(absl::StrCat("has format version ", header[0].version,
                                           ", and this release reads up to ", kCheckpointVersion));
  }
  for (uint32_t i = 0; i < header[0].records; ++i) {
    CheckpointRecord& record = records_.emplace_back();
    std::vector<uint64_t> counts;
    if (!ConsumeRaw(2, rest, counts) || !ConsumeRaw(counts[0], rest, record.numbers) ||
        !ConsumeRaw(counts[1], rest, record.samples)) {
      return damaged;
    }
  }
  const uint32_t expected = Crc32(bytes.substr(0, bytes.size() - rest.size()));
  std::vector<uint32_t> checksum;
  if (!ConsumeRaw(1, rest, checksum) || !rest.empty() || checksum[0] != expected) return damaged;
  return header[0].problem == problem_ ? absl::OkStatus() : ForeignCheckpoint();
}

bool CheckpointStore::due() const {
  const std::chrono::duration<double> waited = std::chrono::steady_clock::now() - saved_at_;
  return saves() && waited.count() >= checkpointing_.interval_seconds;
}

absl::Status CheckpointStore::Commit() {
  unsaved_ = true;
  return due() ? Flush() : absl::OkStatus();
}

absl::Status CheckpointStore::Flush() {
  if (!saves() || !std::exchange(unsaved_, false)) return absl::OkStatus();
  const CheckpointHeader header = {kCheckpointVersion, static_cast<uint32_t>(records_.size()),
                                   problem_};
  std::string bytes(kCheckpointMagic);
  AppendRaw(std::array{header}, bytes);
  for (const CheckpointRecord& record : records_) {
    AppendRaw(std::array<uint64_t, 2>{record.numbers.size(), record.samples.size()}, bytes);
    AppendRaw(record.numbers, bytes);
    AppendRaw(record.samples, bytes);
  }
  AppendRaw(std::array{Crc32(bytes)}, bytes);
  const absl::Status status = checkpointing_.save(bytes);
  saved_at_ = std::chrono::steady_clock::now();
  return status;
}

}  // namespace recorrect::internal
