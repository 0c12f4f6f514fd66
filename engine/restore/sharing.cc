#include "engine/restore/sharing.h"

#include <algorithm>
#include <chrono>

#include "base/status_macros.h"
#include "engine/core/checksum.h"
#include "engine/core/packed.h"
#include "engine/solver/monitor.h"

// Notes are records: a NoteHeader, and its bytes. The header never changes. What follows it may,
// with kNotesFormat or the release.

namespace recorrect::internal {
namespace {

constexpr std::string_view kNotesFormat = "2 ";
// With this many tiles, solving the first shows whether to share, and holds little up.
constexpr int64_t kTilesToSpareOne = 16;
// Moving a pixel between the steps costs more. A faster solve, as on a GPU, is left whole.
constexpr double kLeastSecondsPerPixel = 80e-9;

enum class NoteKind : uint32_t {
  kMemo = 1,
  kBlurValue = 2,
  kBlurDoubt = 3,
  kTile = 4,
  kSeconds = 5
};

struct NoteHeader {
  uint32_t writer;
  NoteKind kind;
  uint64_t size;
  uint64_t checksum;
};

// A tile's note begins with this, and goes on with its pixels.
struct TileTally {
  // These tell whether another step made the same choices.
  int64_t tile;
  int64_t tiles;
  double lambda;

  int64_t status;
  int64_t iterations;
  int64_t evaluations;
  double fidelity;
  double regularization;
  std::array<double, Guard::kSums> sums;
};

uint32_t ThisWriter() { return Crc32(std::string(kNotesFormat).append(Version())); }

// `write` appends the record's bytes to `notes`.
void AddNote(NoteKind kind, std::string& notes, absl::FunctionRef<void()> write) {
  const size_t start = notes.size();
  notes.resize(start + sizeof(NoteHeader));
  write();
  const std::string_view bytes = std::string_view(notes).substr(start + sizeof(NoteHeader));
  const NoteHeader header = {ThisWriter(), kind, bytes.size(), Crc32(bytes)};
  std::memcpy(&notes[start], &header, sizeof header);
}

// Leaves the totals as they are before any tile.
TileTally TakeTally(const Sharing::TileEffects& effects) {
  Summary& summary = effects.summary;
  TileTally tally = {
      .status = static_cast<int64_t>(std::exchange(summary.status, StopStatus::kConverged)),
      .iterations = std::exchange(summary.iterations, 0),
      .evaluations = std::exchange(summary.model_evaluations, 0),
      .fidelity = std::exchange(summary.fidelity_term, 0),
      .regularization = std::exchange(summary.regularization_term, 0)};
  for (int i = 0; i < Guard::kSums; ++i) tally.sums[i] = std::exchange(*effects.guard.sums()[i], 0);
  return tally;
}

void AddTally(const TileTally& tally, const Sharing::TileEffects& effects) {
  Summary& summary = effects.summary;
  summary.status = std::max(summary.status, static_cast<StopStatus>(tally.status));
  summary.iterations = std::max<int>(summary.iterations, tally.iterations);
  summary.model_evaluations += tally.evaluations;
  summary.fidelity_term += tally.fidelity;
  summary.regularization_term += tally.regularization;
  for (int i = 0; i < Guard::kSums; ++i) *effects.guard.sums()[i] += tally.sums[i];
}

size_t PixelsOf(const Sharing::TileEffects& effects) {
  return effects.pixels.size() * effects.pixels[0].size();
}

// Brings a step along to RestoreImage, so that the engine's public header need not know of it.
struct SharingCallback {
  bool operator()(const Progress& progress) const { return !*callback || (*callback)(progress); }

  const Callback* callback;
  Sharing* sharing;
};

}  // namespace

Sharing::Sharing(int index, int count, std::string_view notes) : index_(index), count_(count) {
  while (notes.size() >= sizeof(NoteHeader)) {
    const auto header = TakeValue<NoteHeader>(notes);
    std::string_view bytes = notes.substr(0, header.size);
    notes.remove_prefix(bytes.size());
    if (header.writer != ThisWriter() || Crc32(bytes) != header.checksum) continue;
    if (header.kind == NoteKind::kMemo) {
      memo_.entries = Take<std::vector<Memo::Entry>>(bytes.size() / sizeof(Memo::Entry), bytes);
    } else if (header.kind == NoteKind::kBlurValue && bytes.size() >= sizeof(double)) {
      const auto value = TakeValue<double>(bytes);
      (blur_ ? *blur_ : blur_.emplace()).values[std::string(bytes)] = value;
    } else if (header.kind == NoteKind::kBlurDoubt && blur_) {
      const size_t space = bytes.find(' ');
      blur_->doubt = {std::string(bytes.substr(0, space)), std::string(bytes.substr(space + 1))};
    } else if (header.kind == NoteKind::kSeconds && bytes.size() == sizeof(double)) {
      earlier_seconds_ += TakeValue<double>(bytes);
    } else if (header.kind == NoteKind::kTile && bytes.size() >= sizeof(TileTally)) {
      std::string_view head = bytes;
      solved_[TakeValue<TileTally>(head).tile] = bytes;
    }
  }
}

absl::StatusOr<Restoration> Sharing::Solve(Engine& engine, const Image& data,
                                           const Options& options, const Callback& callback,
                                           const Checkpointing& checkpointing) {
  // A solve that cannot be shared is free to take its parts in any order.
  if (count_ == 0 && most_shares_ < 2) return engine.Solve(data, options, callback, checkpointing);
  RECORRECT_ASSIGN_OR_RETURN(
      Restoration restoration,
      engine.Solve(data, options, SharingCallback{&callback, this}, checkpointing));
  double& seconds = restoration.summary.seconds;
  if (completes()) {
    seconds += earlier_seconds_;
  } else {
    AddNote(NoteKind::kSeconds, notes_, [&] { Put(&seconds, 1, notes_); });
  }
  return restoration;
}

Sharing* Sharing::Of(const Callback& callback) {
  if (const auto* outer = callback.target<JournalledCallback>()) return Of(*outer->callback);
  const auto* carrier = callback.target<SharingCallback>();
  return carrier != nullptr ? carrier->sharing : nullptr;
}

absl::StatusOr<BlurEstimate> Sharing::RecallBlur(
    absl::FunctionRef<absl::StatusOr<BlurEstimate>()> estimate) {
  RECORRECT_ASSIGN_OR_RETURN(blur_, blur_ ? *blur_ : estimate());
  return *blur_;
}

absl::Status Sharing::Visit(int64_t tile, int64_t tiles, const TileEffects& effects,
                            absl::FunctionRef<absl::Status()> solve,
                            absl::FunctionRef<void()> paste) {
  if (tile == 0 && std::min<int64_t>(most_shares_, tiles) >= 2) return Begin(tiles, effects, solve);
  std::optional<std::string_view> note = Find(tile, tiles, effects);
  if (!completes()) {
    const bool ours = tile * count_ / tiles == index_;
    return ours && !note ? SolveAndNote(tile, tiles, effects, solve) : absl::OkStatus();
  }
  if (!note) return solve();
  AddTally(TakeValue<TileTally>(*note), effects);
  for (const std::span<float> channel : effects.pixels) {
    note->remove_prefix(note->copy(reinterpret_cast<char*>(channel.data()), channel.size_bytes()));
  }
  paste();
  return absl::OkStatus();
}

absl::Status Sharing::Begin(int64_t tiles, const TileEffects& effects,
                            absl::FunctionRef<absl::Status()> solve) {
  if (tiles >= kTilesToSpareOne) {
    const auto start = std::chrono::steady_clock::now();
    RECORRECT_RETURN_IF_ERROR(SolveAndNote(0, tiles, effects, solve));
    const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
    if (took.count() < kLeastSecondsPerPixel * PixelsOf(effects)) return absl::OkStatus();
  }
  count_ = static_cast<int>(std::min<int64_t>(most_shares_, tiles));
  index_ = -1;  // No further tile is this step's.
  AddNote(NoteKind::kMemo, notes_,
          [&] { Put(memo_.entries.data(), memo_.entries.size(), notes_); });
  if (!blur_) return absl::OkStatus();
  for (const auto& estimate : blur_->values) {
    AddNote(NoteKind::kBlurValue, notes_, [&] {
      Put(&estimate.second, 1, notes_);
      notes_ += estimate.first;
    });
  }
  if (const std::optional<Warning>& doubt = blur_->doubt) {
    AddNote(NoteKind::kBlurDoubt, notes_, [&] { notes_ += doubt->code + " " + doubt->message; });
  }
  return absl::OkStatus();
}

absl::Status Sharing::SolveAndNote(int64_t tile, int64_t tiles, const TileEffects& effects,
                                   absl::FunctionRef<absl::Status()> solve) {
  const TileTally before = TakeTally(effects);
  RECORRECT_RETURN_IF_ERROR(solve());
  TileTally tally = TakeTally(effects);
  AddTally(before, effects);
  AddTally(tally, effects);
  tally.tile = tile;
  tally.tiles = tiles;
  tally.lambda = effects.summary.lambda;
  AddNote(NoteKind::kTile, notes_, [&] {
    Put(&tally, 1, notes_);
    for (const std::span<float> channel : effects.pixels)
      Put(channel.data(), channel.size(), notes_);
  });
  return absl::OkStatus();
}

std::optional<std::string_view> Sharing::Find(int64_t tile, int64_t tiles,
                                              const TileEffects& effects) const {
  const auto found = solved_.find(tile);
  if (found == solved_.end()) return std::nullopt;
  std::string_view pixels = found->second;
  const auto tally = TakeValue<TileTally>(pixels);
  const bool fits = tally.tiles == tiles && tally.lambda == effects.summary.lambda &&
                    pixels.size() == PixelsOf(effects) * sizeof(float);
  return fits ? std::optional(found->second) : std::nullopt;
}

}  // namespace recorrect::internal
