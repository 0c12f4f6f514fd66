#include "server/calls/parts.h"

#include <algorithm>

#include "base/status_macros.h"
#include "rpc/mapping.h"
#include "server/objects/keys.h"

namespace recorrect::server {
namespace {

constexpr int64_t kSmallestChunkBytes = 64 << 10;

}  // namespace

// Statistics are read inside transactions.
bool PartWriter::MayUseObjects(const Turn& turn) const {
  return turn.transfers.objects() != nullptr && part_ != Part::kStatistics;
}

void PartWriter::Append(Turn& turn, std::string bytes) {
  const int64_t size = std::ssize(bytes);
  if (size == 0) return;
  const auto room = [this] { return std::min(wire::kChunkBytes, rpc::kPieceBytes - held_bytes_); };
  if (size > room()) {
    for (std::string_view rest = bytes; !rest.empty();) {
      const std::string_view head = rest.substr(0, room());
      rest.remove_prefix(head.size());
      Append(turn, std::string(head));
    }
    return;
  }
  held_bytes_ += size;
  if (!held_.empty() && std::ssize(held_.back()) + size <= 2 * kSmallestChunkBytes) {
    held_.back() += bytes;
  } else {
    held_.push_back(std::move(bytes));
  }
  if (held_bytes_ >= (MayUseObjects(turn) ? rpc::kPieceBytes : kSmallestChunkBytes)) Flush(turn);
}

void PartWriter::Flush(Turn& turn) {
  if (held_.empty()) return;
  // Notes are sent along with large images, and should not keep those from going directly.
  if (MayUseObjects(turn) && (size() >= rpc::kSmallestObjectBytes || part_ == Part::kNotes)) {
    if (unwritten_.empty()) NameObjects(turn);
    const ObjectId object = unwritten_.front();
    unwritten_.pop_front();
    writes_.push_back(
        {object, held_bytes_, turn.transfers.Write(requester_, object, std::move(held_))});
    unsettled_ += held_bytes_;
  } else {
    for (const std::string& chunk : held_)
      turn.store.WriteChunk(owner_, part_, named_ += chunk.size(), chunk);
  }
  held_.clear();
  flushed_ += std::exchange(held_bytes_, 0);
}

void PartWriter::NameObjects(Turn& turn) {
  for (const int64_t end = std::max(size(), expected_); named_ < end;) {
    named_ = std::min(named_ + rpc::kPieceBytes, end);
    turn.store.NameObject(owner_, part_, named_, unwritten_.emplace_back(NewObjectId()));
  }
}

absl::Status PartWriter::Settle(Turn& turn) {
  for (; !writes_.empty() && writes_.front().transfer->done; writes_.pop_front()) {
    const Write& write = writes_.front();
    RECORRECT_RETURN_IF_ERROR(write.transfer->status);
    checksums_.emplace_back(write.object, write.transfer->checksum);
    unsettled_ -= write.size;
  }
  if (!writes_.empty() || !unwritten_.empty()) return absl::OkStatus();
  for (const auto& [object, checksum] : std::exchange(checksums_, {}))
    turn.store.SetChecksum(object, checksum);
  return absl::OkStatus();
}

void PartReader::Prefetch(Turn& turn) {
  if (read_ || asked_ >= size_) return;
  std::optional<Chunk> chunk = turn.store.ReadChunk(owner_, part_, asked_);
  // While a chunk is being moved it has both.
  if (chunk && chunk->data.empty()) {
    read_ = turn.transfers.Read(requester_, chunk->object, chunk->upto - asked_, chunk->checksum);
  } else {
    read_ = std::make_shared<Transfer>(Transfer{.done = true});
    if (chunk) read_->strings.push_back(std::move(chunk->data));
    if (!chunk)
      read_->status = absl::DataLossError("The job's data are missing from the database.");
  }
  if (chunk) asked_ = chunk->upto;
}

absl::StatusOr<std::string> PartReader::Next(Turn& turn) {
  if (ready_.empty()) {
    Prefetch(turn);
    if (!read_ || !read_->done) return "";
    RECORRECT_RETURN_IF_ERROR(read_->status);
    std::ranges::move(std::exchange(read_, nullptr)->strings, std::back_inserter(ready_));
    Prefetch(turn);
  }
  std::string bytes = std::move(ready_.front());
  ready_.pop_front();
  return bytes;
}

bool AddPieces(Turn& turn, JobId owner, Part part, int64_t size, rpc::Pieces& pieces) {
  int64_t offset = 0;
  for (const Chunk& chunk : turn.store.ListChunks(owner, part)) {
    if (chunk.object == 0) return false;
    v1::Piece& piece = *pieces.Add();
    piece.set_size(chunk.upto - offset);
    offset = chunk.upto;
    piece.set_checksum(chunk.checksum);
    piece.set_url(turn.transfers.objects()->UrlToGet(KeyOf(chunk.object)));
  }
  return offset == size;
}

}  // namespace recorrect::server
