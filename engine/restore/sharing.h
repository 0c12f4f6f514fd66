#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "engine/choice/blur_estimate.h"
#include "engine/choice/memo.h"
#include "engine/restore/guard.h"
#include "recorrect/engine.h"

namespace recorrect::internal {

// One step of a solve that several processes share, with the same bits as Engine::Solve.
//
// Every step has all the data, and walks through the same solve. The first makes the choices and
// notes what it measured for them. Each share solves a run of the tiles (a plane or a volume that
// is not cut is one tile), and notes them. The last step pastes the tiles together.
//
// Notes only spare work. A step passes over those that are damaged or of another release, and does
// what it then lacks itself.
class Sharing {
 public:
  // The first step. If sharing would not pay, it solves the whole.
  explicit Sharing(int most_shares) : most_shares_(most_shares) {}
  // Share `index` of `count`, or the last step if they are equal. `notes` are those of the first
  // step, and for the last those of every share too, one after another. They must outlive this.
  Sharing(int index, int count, std::string_view notes);

  // Call it once. Unless completes() is then true, the restoration has no image. If it is,
  // its seconds are those of all steps together.
  absl::StatusOr<Restoration> Solve(Engine& engine, const Image& data, const Options& options,
                                    const Callback& callback,
                                    const Checkpointing& checkpointing = {});
  bool completes() const { return index_ == count_; }
  int shares() const { return count_; }
  std::string TakeNotes() { return std::move(notes_); }

  // For RestoreImage.

  // What solving a tile changes.
  struct TileEffects {
    Summary& summary;
    Guard& guard;
    std::vector<std::span<float>> pixels;  // Of each channel, before any fading.
  };

  // The step whose Solve made this callback, or null.
  static Sharing* Of(const Callback& callback);
  Memo& memo() { return memo_; }
  absl::StatusOr<BlurEstimate> RecallBlur(
      absl::FunctionRef<absl::StatusOr<BlurEstimate>()> estimate);
  // For each of the solve's tiles in turn. Calls `solve`, or has its effects from the notes and
  // calls `paste`, or leaves the tile to another step.
  absl::Status Visit(int64_t tile, int64_t tiles, const TileEffects& effects,
                     absl::FunctionRef<absl::Status()> solve, absl::FunctionRef<void()> paste);

 private:
  absl::Status Begin(int64_t tiles, const TileEffects& effects,
                     absl::FunctionRef<absl::Status()> solve);
  absl::Status SolveAndNote(int64_t tile, int64_t tiles, const TileEffects& effects,
                            absl::FunctionRef<absl::Status()> solve);
  // Its note, if that is of the same problem.
  std::optional<std::string_view> Find(int64_t tile, int64_t tiles,
                                       const TileEffects& effects) const;

  int most_shares_ = 0;
  int index_ = 0;
  int count_ = 0;  // 0 until the first step decides to share.
  double earlier_seconds_ = 0;
  Memo memo_;
  std::optional<BlurEstimate> blur_;
  std::map<int64_t, std::string_view> solved_;
  std::string notes_;  // This step's own.
};

}  // namespace recorrect::internal
