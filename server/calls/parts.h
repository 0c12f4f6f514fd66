#pragma once

// An owner's byte strings on their way through the coordinator, to and from chunks and objects.

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "rpc/direct.h"
#include "server/calls/call.h"

namespace recorrect::server {

// A call stops reading while more than this is on its way to the storage.
inline constexpr int64_t kMaxUnsettledBytes = 2 * rpc::kPieceBytes;

// Stores one part as it arrives, in chunks of a sensible size whatever size the peer chose.
class PartWriter {
 public:
  // With the part's size as `expected`, its objects all get their rows at once, and their checksums
  // too. So it costs two commits, however large it is. No more than that may then be appended.
  PartWriter(JobId owner, Part part, Requester requester = {}, int64_t expected = 0)
      : owner_(owner), part_(part), requester_(requester), expected_(expected) {}

  void Append(Turn& turn, std::string bytes);
  // Call it once all has come.
  void Flush(Turn& turn);
  // Takes note of the objects that have been written. The part is safe once none is unsettled.
  absl::Status Settle(Turn& turn);

  int64_t size() const { return flushed_ + held_bytes_; }
  // How much of it has chunks.
  int64_t named_bytes() const { return named_; }
  // Whether Append has no more need of the database.
  bool is_named() const { return expected_ > 0 && named_ == expected_; }
  int64_t unsettled_bytes() const { return unsettled_; }

 private:
  struct Write {
    ObjectId object;
    int64_t size;
    Transfers::Handle transfer;
  };

  bool MayUseObjects(const Turn& turn) const;
  void NameObjects(Turn& turn);

  JobId owner_;
  Part part_;
  Requester requester_;
  int64_t expected_;
  std::vector<std::string> held_;
  int64_t held_bytes_ = 0;
  int64_t flushed_ = 0;
  int64_t named_ = 0;
  std::deque<ObjectId> unwritten_;
  std::deque<Write> writes_;
  std::vector<std::pair<ObjectId, uint64_t>> checksums_;  // Not yet in the database.
  int64_t unsettled_ = 0;
};

// Reads one part, an object ahead of its caller.
class PartReader {
 public:
  PartReader(JobId owner, Part part, int64_t size, Requester requester)
      : owner_(owner), part_(part), size_(size), requester_(requester) {}

  bool done() const { return asked_ >= size_ && !read_ && ready_.empty(); }
  // Asks for the next chunk, unless one is on its way.
  void Prefetch(Turn& turn);
  // The next bytes, at most wire::kChunkBytes. If none are ready it gives none, and the call is
  // woken when some are. kDataLoss if they are gone, as they also are when their job has ended.
  absl::StatusOr<std::string> Next(Turn& turn);

 private:
  JobId owner_;
  Part part_;
  int64_t size_;
  Requester requester_;
  int64_t asked_ = 0;
  Transfers::Handle read_;
  std::deque<std::string> ready_;
};

// Adds where a peer can fetch a part itself. False, with `pieces` of no use, unless all of it is
// in objects. The storage must sign URLs.
bool AddPieces(Turn& turn, JobId owner, Part part, int64_t size, rpc::Pieces& pieces);

}  // namespace recorrect::server
