#pragma once

#include <algorithm>
#include <cstdint>
#include <initializer_list>
#include <vector>

#include "absl/functional/function_ref.h"
#include "engine/backend/buffer.h"
#include "engine/backend/cpu/arena.h"
#include "engine/backend/cpu/band_shares.h"
#include "engine/backend/cpu/thread_pool.h"
#include "engine/backend/terms.h"

namespace recorrect::internal::cpu {

// Floats in a cache line, and in the widest vector.
inline constexpr int kLineFloats = 16;

constexpr int CeilDiv(int count, int unit) { return (count + unit - 1) / unit; }
constexpr int RoundUp(int count, int unit) { return CeilDiv(count, unit) * unit; }

// Rows that lie `stride` floats apart.
template <typename Float>
struct Rows {
  Float* data = nullptr;
  int64_t stride = 0;

  Float* operator[](int row) const { return data + row * stride; }
};

// One thread's share of a kernel: the rows, or other items, from `begin` up to `end`.
struct Band {
  int index;
  int begin;
  int end;

  bool Holds(int item) const { return item >= begin && item < end; }
};

// Where a row lies, and how many rows on each of its neighbours is: 0 where there is none.
struct RowPlace {
  int y;
  int z;
  int above;
  int below;
  int front;
  int back;
};

// What the kernels for one grid share: the layout of a plane, memory and threads.
//
// A plane or volume is stored row by row, each row aligned and padded to whole cache lines. The
// padding may hold anything, so a kernel masks it wherever lanes meet: in neighbours, sums and
// transforms.
class Workspace {
 public:
  Workspace(const Grid& grid, ThreadPool& pool);

  // The stride of any plane of this size.
  static int StrideOf(Size size);

  const Grid& grid() const { return grid_; }
  ThreadPool& pool() const { return pool_; }
  int depth() const { return size_.depth; }
  int row_count() const { return size_.rows(); }
  int height() const { return size_.height; }
  int width() const { return size_.width; }
  int stride() const { return stride_; }
  int bands() const { return bands_; }

  Rows<float> rows(Plane& plane) const { return {plane.data(), stride_}; }
  Rows<const float> rows(const Plane& plane) const { return {plane.data(), stride_}; }
  int NearestRow(int row) const { return std::clamp(row, 0, size_.height - 1); }
  RowPlace PlaceOf(int row) const {
    const int z = size_.is_volume() ? row / size_.height : 0;
    const int y = row - z * size_.height;
    return {y,
            z,
            y > 0 ? -1 : 0,
            y + 1 < size_.height ? 1 : 0,
            z > 0 ? -size_.height : 0,
            z + 1 < size_.depth ? size_.height : 0};
  }
  const float* zero_row() const { return zero_row_; }

  float* AllocateRows(int count) { return arena_.Allocate(int64_t{count} * stride_); }

  // Gives every band at least `floats` of scratch memory, whose contents last for one kernel.
  void ReserveScratch(int64_t floats);
  float* scratch(int band) const { return scratch_ + band * scratch_floats_; }

  // As many rows of scratch memory for all bands together. `count` is the same in every call.
  float* SharedRows(int count);

  using Task = absl::FunctionRef<void(Band)>;
  // Divides `count` >= 1 items into at most bands() bands, none empty, and runs them in parallel.
  // The bands differ from call to call.
  void Split(int count, Task task) { SplitAlike(count, {task}); }
  // One task after another, on the same bands.
  void SplitAlike(int count, std::initializer_list<Task> tasks);

  // Sums are kept for each row and added up in order, so that they do not depend on the bands.
  void ReserveSums(int count);
  double& row_sum(int sum, int row) { return row_sums_[int64_t{sum} * row_count() + row]; }
  double Total(int sum) const;

 private:
  Grid grid_;
  Size size_;
  int stride_;
  int bands_;
  BandShares shares_{bands_};
  std::vector<double> seconds_ = std::vector<double>(bands_);
  ThreadPool& pool_;
  Arena arena_;
  float* zero_row_;
  float* shared_rows_ = nullptr;
  float* scratch_ = nullptr;
  int64_t scratch_floats_ = 0;
  std::vector<double> row_sums_;
};

}  // namespace recorrect::internal::cpu
