#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <limits>
#include <new>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "storage/object_store.h"

namespace recorrect::storage {
namespace {

constexpr uint64_t kDiskReserveBytes = 256 << 20;  // Less on a small disk.

class Descriptor {
 public:
  Descriptor(const std::string& path, int flags)
      : number_(open(path.c_str(), flags | O_CLOEXEC, 0666)) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() {
    if (number_ >= 0) close(number_);
  }

  int number() const { return number_; }

 private:
  int number_;
};

// These return an errno, or 0.

int SyncFolder(const std::filesystem::path& path) {
  const Descriptor folder(path, O_RDONLY | O_DIRECTORY);
  return folder.number() >= 0 && fsync(folder.number()) == 0 ? 0 : errno;
}

int MakeFolder(const std::filesystem::path& path, mode_t mode) {
  if (mkdir(path.c_str(), mode) != 0 && errno != EEXIST) return errno;
  return SyncFolder(path.parent_path());
}

// An object is written once and read about once, so the page cache would only cost: filling it
// takes ten times the CPU of the write itself. Direct transfers go by whole, aligned blocks.
constexpr size_t kBlockBytes = 4096;
constexpr size_t kMostStagedBytes = 4 << 20;

class Stage {
 public:
  explicit Stage(size_t bytes)
      : size_(std::min((bytes / kBlockBytes + 1) * kBlockBytes, kMostStagedBytes)),
        data_(static_cast<char*>(::operator new(size_, std::align_val_t{kBlockBytes}))) {}
  Stage(const Stage&) = delete;
  Stage& operator=(const Stage&) = delete;
  ~Stage() { ::operator delete(data_, std::align_val_t{kBlockBytes}); }

  char* data() const { return data_; }
  size_t size() const { return size_; }

 private:
  size_t size_;
  char* data_;
};

// A read or a write. What the file system cannot do directly is done through the cache.
template <typename Transfer>
ssize_t TransferOnce(Transfer transfer, const Descriptor& file, char* data, size_t size) {
  for (bool direct = true;;) {
    const ssize_t count = transfer(file.number(), data, size);
    if (count >= 0) return count;
    if (errno == EINVAL && std::exchange(direct, false)) {
      fcntl(file.number(), F_SETFL, 0);
    } else if (errno != EINTR) {
      return count;
    }
  }
}

int WriteAll(const Descriptor& file, char* data, size_t size) {
  for (size_t done = 0; done < size;) {
    const size_t left = size - done;
    const size_t blocks = left - left % kBlockBytes;
    const ssize_t count = TransferOnce(write, file, data + done, blocks > 0 ? blocks : left);
    if (count <= 0) return count == 0 ? EIO : errno;
    done += count;
  }
  return 0;
}

template <typename Strings>
size_t BytesIn(const Strings& strings) {
  size_t bytes = 0;
  for (const auto& string : strings) bytes += string.size();
  return bytes;
}

// Without truncating, which would undo another writer of the same bytes.
int WriteDurably(const std::filesystem::path& path, Spans bytes) {
  const Descriptor file(path, O_WRONLY | O_CREAT);
  if (file.number() < 0) return errno;
  fcntl(file.number(), F_SETFL, O_DIRECT);
  const Stage stage(BytesIn(bytes));
  size_t staged = 0;
  for (std::string_view span : bytes) {
    while (!span.empty()) {
      const size_t count = span.copy(stage.data() + staged, stage.size() - staged);
      span.remove_prefix(count);
      staged = (staged + count) % stage.size();
      if (const int error = staged == 0 ? WriteAll(file, stage.data(), stage.size()) : 0)
        return error;
    }
  }
  if (const int error = WriteAll(file, stage.data(), staged)) return error;
  return fdatasync(file.number()) == 0 ? SyncFolder(path.parent_path()) : errno;
}

int ReadAll(const Descriptor& file, std::span<std::string> buffers) {
  fcntl(file.number(), F_SETFL, O_DIRECT);
  const Stage stage(BytesIn(buffers));
  std::string_view staged;
  for (std::string& buffer : buffers) {
    for (size_t done = 0; done < buffer.size();) {
      if (staged.empty()) {
        const ssize_t count = TransferOnce(read, file, stage.data(), stage.size());
        if (count <= 0) return count == 0 ? ENODATA : errno;
        staged = {stage.data(), static_cast<size_t>(count)};
      }
      const size_t count = staged.copy(&buffer[done], buffer.size() - done);
      staged.remove_prefix(count);
      done += count;
    }
  }
  return 0;
}

class FolderStore final : public ObjectStore {
 public:
  explicit FolderStore(std::filesystem::path root) : root_(std::move(root)) {}

  absl::Status Put(const std::string& key, Spans bytes) override {
    const std::filesystem::path path = root_ / key;
    int error = WriteDurably(path, bytes);
    // The root is never made again: without it, the disk is probably not mounted.
    if (error == ENOENT && path.parent_path() != root_) {
      error = MakeFolder(path.parent_path(), 0777);
      if (error == 0) error = WriteDurably(path, bytes);
    }
    return StatusOf(error);
  }

  absl::Status Get(const std::string& key, std::span<std::string> buffers) override {
    const Descriptor file(root_ / key, O_RDONLY);
    int error = file.number() < 0 ? errno : 0;
    if (error == ENOENT && Exists()) return absl::NotFoundError("there is no such file");
    if (error == 0) error = ReadAll(file, buffers);
    return error == ENODATA ? absl::DataLossError("the file is too short") : StatusOf(error);
  }

  absl::Status Delete(std::span<const std::string> keys) override {
    absl::Status status;
    for (const std::string& key : keys) {
      if (unlink((root_ / key).c_str()) != 0 && errno != ENOENT) status.Update(StatusOf(errno));
    }
    return status;
  }

  absl::StatusOr<std::vector<std::string>> List(const std::string& folder) override {
    std::vector<std::string> names;
    std::error_code error;
    for (std::filesystem::directory_iterator entry(root_ / folder, error), end;
         !error && entry != end; entry.increment(error)) {
      names.push_back(entry->path().filename());
    }
    if (error && (error.value() != ENOENT || !Exists())) return StatusOf(error.value());
    return names;
  }

  bool HasRoomFor(int64_t bytes) override { return bytes <= RoomAt(root_); }

 private:
  bool Exists() const { return access(root_.c_str(), F_OK) == 0; }

  absl::Status StatusOf(int error) const {
    if (error == 0) return absl::OkStatus();
    if (error == ENOSPC || error == EDQUOT || error == EFBIG) {
      return absl::ResourceExhaustedError(absl::StrCat("The coordinator's disk is full (",
                                                       root_.string(),
                                                       "). Free some space or delete jobs."));
    }
    return absl::UnavailableError(absl::StrCat(
        "The storage ", root_.string(), " failed: ", std::generic_category().message(error), "."));
  }

  const std::filesystem::path root_;
};

}  // namespace

int MakeFolders(const std::string& path) {
  std::error_code error;
  std::filesystem::path folder = std::filesystem::absolute(path, error);
  if (error) return error.value();
  if (!folder.has_filename()) folder = folder.parent_path();
  std::filesystem::path reached;
  for (const std::filesystem::path& name : folder) {
    reached /= name;
    if (std::filesystem::is_directory(reached, error)) continue;
    if (const int failure = MakeFolder(reached, reached == folder ? 0700 : 0777)) return failure;
  }
  return std::filesystem::is_directory(folder, error) ? 0 : ENOTDIR;
}

int64_t RoomAt(const std::string& folder) {
  std::error_code unknown;
  const std::filesystem::space_info disk = std::filesystem::space(folder, unknown);
  if (unknown) return std::numeric_limits<int64_t>::max() / 2;
  return disk.available - std::min<uint64_t>(kDiskReserveBytes, disk.capacity / 4);
}

absl::StatusOr<std::unique_ptr<ObjectStore>> OpenFolder(const std::string& path) {
  if (const int error = MakeFolders(path)) {
    return absl::FailedPreconditionError(absl::StrCat("Cannot keep images in ", path, ": ",
                                                      std::generic_category().message(error),
                                                      ". Give --storage another folder."));
  }
  return std::make_unique<FolderStore>(path);
}

}  // namespace recorrect::storage
