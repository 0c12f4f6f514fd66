#include "client/cli/checkpoint_file.h"

#include <fstream>
#include <sstream>
#include <system_error>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "base/status_macros.h"
#include "client/cli/text.h"
#include "formats/files.h"

namespace recorrect::cli {

CheckpointFile::CheckpointFile(const std::string& folder, const Task& task) {
  constexpr size_t kLongestStem = 200;
  if (folder.empty()) return;
  // Results in different folders may share a name.
  const std::filesystem::path output = std::filesystem::path(task.output).lexically_normal();
  path_ = std::filesystem::path(folder) /
          absl::StrCat(output.filename().string().substr(0, kLongestStem), ".",
                       absl::Hex(StableHash(output.string())), ".checkpoint");
}

absl::StatusOr<Checkpointing> CheckpointFile::Open() const {
  Checkpointing checkpointing;
  if (path_.empty()) return checkpointing;
  RECORRECT_RETURN_IF_ERROR(PrepareFile(path_, /*overwrite=*/true, {}));
  if (std::error_code ignored; std::filesystem::exists(path_, ignored)) {
    const std::ifstream file(path_, std::ios::binary);
    if (!file) return formats::WithPath(path_, absl::ErrnoToStatus(errno, "cannot read the file"));
    checkpointing.resume = (std::ostringstream() << file.rdbuf()).str();
  }
  checkpointing.save = [path = path_](std::string_view bytes) {
    return formats::WriteFile(path, bytes, formats::Existing::kReplace);
  };
  return checkpointing;
}

absl::Status CheckpointFile::Explain(const absl::Status& status) const {
  return absl::StartsWith(status.message(), "the checkpoint ") ? formats::WithPath(path_, status)
                                                               : status;
}

void CheckpointFile::Remove() const {
  std::error_code ignored;
  if (!path_.empty()) std::filesystem::remove(path_, ignored);
}

}  // namespace recorrect::cli
