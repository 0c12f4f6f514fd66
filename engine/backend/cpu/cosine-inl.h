// Kernels that work in the cosine basis.

#if defined(RECORRECT_CPU_COSINE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef RECORRECT_CPU_COSINE_INL_H_
#undef RECORRECT_CPU_COSINE_INL_H_
#else
#define RECORRECT_CPU_COSINE_INL_H_
#endif

#include <algorithm>
#include <memory>
#include <vector>

#include "engine/backend/cpu/columns-inl.h"
#include "engine/backend/cpu/rows-inl.h"

HWY_BEFORE_NAMESPACE();
namespace recorrect::internal::cpu::HWY_NAMESPACE {

// One pass transforms the columns, and in a volume another the slices. The next transforms each
// group of rows, scales it and transforms it back while it is in cache. The last undo the first.
// The output holds what lies between them.
//
// A Spectrum stores the groups' blocks as they are, so it is never transposed back.
class CosineTransforms final : public Transforms {
 public:
  explicit CosineTransforms(Workspace& space)
      : Transforms(space),
        across_(std::make_shared<RealPlan>(space.width(), Basis::kCosine)),
        down_(space.height() == space.width()
                  ? across_
                  : std::make_shared<RealPlan>(space.height(), Basis::kCosine)),
        deep_(space.depth(), Basis::kCosine),
        columns_(space, *down_, 1),
        slices_(space, deep_, space.height()),
        group_rows_(across_->layers * kLanes),
        groups_(CeilDiv(space.row_count(), group_rows_)),
        eigenvalue_by_row_(static_cast<size_t>(groups_) * group_rows_) {
    for (const RealPlan* plan : {across_.get(), down_.get(), &deep_}) ReserveFor(plan->fft);
    for (int at = 0; at < across_->vectors() * kLanes; at += kLineFloats) lines_.push_back(at);
    for (int row = 0; row < space.row_count(); ++row) {
      const RowPlace k = space.PlaceOf(row);
      eigenvalue_by_row_[row] = k.z == 0
                                    ? Eigenvalue(space.grid(), 1, k.y)
                                    : eigenvalue_by_row_[k.y] + Eigenvalue(space.grid(), 2, k.z);
    }
  }

  float* AllocateSpectrum() override { return space_.AllocateRows(groups_ * group_rows_); }

  void Upload(const float* host, Spectrum& out) {
    ForEachGroup([&](RowGroup& group, const TransformScratch& /*scratch*/) {
      group.Upload(host, out.data() + group.offset());
    });
  }

  void Download(const Spectrum& in, float* host) {
    ForEachGroup([&](RowGroup& group, const TransformScratch& /*scratch*/) {
      group.Download(in.data() + group.offset(), host);
    });
  }

  void Expand(const AxisGains& gains, Spectrum& out) {
    ForEachGroup([&](RowGroup& group, const TransformScratch& /*scratch*/) {
      group.Expand(gains, out.data() + group.offset());
    });
  }

  void Analyse(const Plane& in, const Spectrum* response, float scale, Spectrum& out) override {
    ForwardColumns(in.data(), out.data());
    ForEachGroup([&](RowGroup& group, const TransformScratch& /*scratch*/) {
      LookAhead(group, out.data(), response != nullptr ? response->data() : out.data(), 1);
      group.Forward(out.data());
      group.Scale<false>(BlockOf(response, group), scale, out.data() + group.offset());
    });
  }

  void Filter(const Spectrum& response, bool /*transposed*/, const Plane& in, Plane& out) override {
    ForwardColumns(in.data(), out.data());
    ForEachGroup([&](RowGroup& group, const TransformScratch& scratch) {
      LookAhead(group, out.data(), response.data(), 2);
      group.Forward(out.data());
      group.Scale<true>(BlockOf(&response, group), 1, scratch.block);
      group.Inverse(scratch.block, out.data());
    });
    InverseColumns(nullptr, out.data());
  }

  void Solve(const System& system, const Spectrum& response, const Plane& rhs,
             const Spectrum* extra, const Plane* origin, Plane& out, Plane* filtered) override {
    ForwardColumns(rhs.data(), out.data());
    ForEachGroup([&](RowGroup& group, const TransformScratch& scratch) {
      LookAhead(group, response.data(), extra != nullptr ? extra->data() : out.data(), 2);
      group.Forward(out.data());
      group.Divide(system, eigenvalue_by_row_.data(), BlockOf(&response, group),
                   BlockOf(extra, group), filtered != nullptr ? scratch.second_block : nullptr);
      group.Inverse(scratch.block, out.data());
      if (filtered != nullptr) group.Inverse(scratch.second_block, filtered->data());
    });
    InverseColumns(origin != nullptr ? origin->data() : nullptr, out.data());
    if (filtered != nullptr) InverseColumns(nullptr, filtered->data());
  }

 private:
  static const float* BlockOf(const Spectrum* spectrum, const RowGroup& group) {
    return spectrum != nullptr ? spectrum->data() + group.offset() : nullptr;
  }

  // At the next group's part of two buffers.
  void LookAhead(RowGroup& group, const float* first, const float* second, int transforms) const {
    const int64_t next = group.offset() + int64_t{group_rows_} * space_.stride();
    if (next >= int64_t{space_.row_count()} * space_.stride()) return;
    group.LookAhead(first + next, second + next, lines_, transforms);
  }

  void ForEachGroup(absl::FunctionRef<void(RowGroup&, const TransformScratch&)> task) {
    ForEach(groups_, [&](int i, const TransformScratch& scratch) {
      RowGroup group(space_, *across_, i * group_rows_, scratch);
      task(group, scratch);
    });
  }

  using StripTask = absl::FunctionRef<void(int64_t start, int column, const TransformScratch&)>;

  // For each strip of `count` sets of columns, which start `rows_apart` rows apart.
  void ForEachStrip(const ColumnTransform& transform, int count, int rows_apart, StripTask task) {
    const int strips = transform.strips();
    ForEach(count * strips, [&](int i, const TransformScratch& scratch) {
      const int64_t row = int64_t{i / strips} * rows_apart;
      task(row * space_.stride(), i % strips * transform.strip_columns(), scratch);
    });
  }

  void ForwardColumns(const float* in, float* out) {
    ForEachStrip(columns_, space_.depth(), space_.height(),
                 [&](int64_t at, int column, const TransformScratch& scratch) {
                   columns_.Forward(in + at, column, scratch.block, scratch.work, out + at);
                 });
    if (space_.depth() == 1) return;
    ForEachStrip(slices_, space_.height(), 1,
                 [&](int64_t at, int column, const TransformScratch& scratch) {
                   slices_.Forward(out + at, column, scratch.block, scratch.work, out + at);
                 });
  }

  void InverseColumns(const float* origin, float* plane) {
    if (space_.depth() > 1) {
      ForEachStrip(slices_, space_.height(), 1,
                   [&](int64_t at, int column, const TransformScratch& scratch) {
                     slices_.Inverse(plane + at, nullptr, column, scratch.block, scratch.work,
                                     plane + at);
                   });
    }
    ForEachStrip(columns_, space_.depth(), space_.height(),
                 [&](int64_t at, int column, const TransformScratch& scratch) {
                   columns_.Inverse(plane + at, origin != nullptr ? origin + at : nullptr, column,
                                    scratch.block, scratch.work, plane + at);
                 });
  }

  std::shared_ptr<const RealPlan> across_;
  std::shared_ptr<const RealPlan> down_;
  const RealPlan deep_;
  ColumnTransform columns_;
  ColumnTransform slices_;
  int group_rows_;
  int groups_;
  std::vector<float> eigenvalue_by_row_;
  std::vector<int64_t> lines_;  // The offset of each cache line in a group's block.
};

}  // namespace recorrect::internal::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
