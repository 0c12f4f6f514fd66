#include "engine/backend/cpu/workspace.h"

#include <numeric>

#include "engine/backend/device.h"

namespace recorrect::internal::cpu {
namespace {

// As for kLeastBandPixels.
constexpr int kLeastBandRows = 32;

int CountBands(Size size, int threads) {
  const int64_t most =
      std::min<int64_t>(size.pixels() / kLeastBandPixels, size.rows() / kLeastBandRows);
  return static_cast<int>(std::clamp<int64_t>(most, 1, threads));
}

}  // namespace

// The DCT of an odd height or depth takes two vectors of a row at a time. Rows or slices a large
// power of two apart would put a whole column in a few cache sets.
int Workspace::StrideOf(Size size) {
  const bool odd = size.height % 2 == 1 || (size.is_volume() && size.depth % 2 == 1);
  const int stride = RoundUp(size.width, (odd ? 2 : 1) * kLineFloats);
  return stride % (size.is_volume() ? 64 : 512) == 0 ? stride + kLineFloats : stride;
}

Workspace::Workspace(const Grid& grid, ThreadPool& pool)
    : grid_(grid),
      size_(grid.size),
      stride_(StrideOf(size_)),
      bands_(CountBands(size_, pool.threads())),
      pool_(pool),
      arena_(int64_t{row_count()} * stride_, pool),
      zero_row_(AllocateRows(1)) {
  std::fill_n(zero_row_, stride_, 0.0F);
}

void Workspace::ReserveScratch(int64_t floats) {
  if (floats <= scratch_floats_) return;
  // The arena keeps the old scratch, so grow in few steps.
  const int64_t lines = (std::max(floats, 2 * scratch_floats_) + kLineFloats - 1) / kLineFloats;
  scratch_ = arena_.Allocate(lines * kLineFloats * bands_);
  scratch_floats_ = lines * kLineFloats;
}

float* Workspace::SharedRows(int count) {
  if (shared_rows_ == nullptr) shared_rows_ = AllocateRows(count);
  return shared_rows_;
}

void Workspace::SplitAlike(int count, std::initializer_list<Task> tasks) {
  const int parts = std::min(bands_, count);
  const bool by_speed = parts > 1 && count >= BandShares::kLeastItems * parts;
  const auto start = [&](int part) {
    return by_speed ? shares_.Start(part, count) : static_cast<int>(int64_t{count} * part / parts);
  };
  for (const Task& task : tasks)
    pool_.Run(parts, [&](int part) { task({part, start(part), start(part + 1)}); });
  if (!by_speed) return;
  for (int part = 0; part < parts; ++part) seconds_[part] = pool_.seconds_of(part);
  if (std::ranges::min(seconds_) > 0) shares_.Adjust(seconds_);
}

void Workspace::ReserveSums(int count) {
  row_sums_.resize(std::max(row_sums_.size(), static_cast<size_t>(count) * row_count()));
}

double Workspace::Total(int sum) const {
  const auto first = row_sums_.begin() + int64_t{sum} * row_count();
  return std::accumulate(first, first + row_count(), 0.0);
}

}  // namespace recorrect::internal::cpu
