// DCTs along the rows of a plane. A group of rows is transposed into a block, one row to a lane.

#if defined(RECORRECT_CPU_ROWS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef RECORRECT_CPU_ROWS_INL_H_
#undef RECORRECT_CPU_ROWS_INL_H_
#else
#define RECORRECT_CPU_ROWS_INL_H_
#endif

#include <array>
#include <vector>

#include "engine/backend/cpu/blocks-inl.h"
#include "engine/backend/cpu/mix-inl.h"
#include "engine/backend/cpu/workspace.h"

HWY_BEFORE_NAMESPACE();
namespace recorrect::internal::cpu::HWY_NAMESPACE {

// The work on one group of rows. Lanes past the image's last row are zero.
class RowGroup {
 public:
  RowGroup(const Workspace& space, const RealPlan& plan, int first_row,
           const TransformScratch& scratch)
      : space_(space),
        plan_(plan),
        first_row_(first_row),
        scratch_(scratch),
        context_{scratch.work} {}

  // The group's rows in a plane, which is also where its block lies in a Spectrum.
  int64_t offset() const { return int64_t{first_row_} * space_.stride(); }

  // Prefetches these during the group's `transforms` FFTs and its mix.
  void LookAhead(const float* first, const float* second, std::span<const int64_t> lines,
                 int transforms) {
    context_.lookahead = {first, second, lines,
                          (transforms * plan_.fft.passes + 1) * plan_.fft.size};
  }

  // Copies coefficients from and to host rows, whose last few columns are no whole vector.
  void Upload(const float* host, float* block) const {
    Read({host, space_.width()}, plan_.coefficient_at.data(), WholeTiles(), block);
    ForEachRagged([&](bool inside, int64_t from, int to) { block[to] = inside ? host[from] : 0; });
  }
  void Download(const float* block, float* host) const {
    Write(block, plan_.coefficient_at.data(), WholeTiles(), {host, space_.width()});
    ForEachRagged([&](bool inside, int64_t to, int from) {
      if (inside) host[to] = block[from];
    });
  }

  // Fills the block with the group's part of a response.
  HWY_FLATTEN void Expand(const AxisGains& gains, float* block) const {
    const auto& [across, down, through] = gains.axes;
    const int steps = gains.steps.value_or(-1);
    for (int layer = 0, first = first_row_; layer < plan_.layers; ++layer, first += kLanes) {
      std::array<float, kLanes> by_row = {};
      for (int i = 0; i < std::min(kLanes, space_.row_count() - first); ++i) {
        const RowPlace k = space_.PlaceOf(first + i);
        by_row[i] = steps < 0 ? down[k.y] * through[k.z] : 1 - down[k.y] - through[k.z];
      }
      const Vec rest = LoadUnaligned(by_row.data());
      const Vec one = hn::IfThenElseZero(FirstLanes(space_.row_count() - first), Splat(1));
      for (int kx = 0; kx < plan_.size; ++kx) {
        Vec gain = steps < 0 ? rest * Splat(across[kx]) : one;
        Vec power = rest - Splat(across[kx]);
        for (int exponent = steps; exponent > 0; exponent /= 2, power *= power) {
          if (exponent % 2 == 1) gain *= power;
        }
        Store(gain, block + int64_t{plan_.coefficient_at[kx] + layer} * kLanes);
      }
    }
  }

  // These two leave out the DCT's mix, which Scale and Divide do between them.
  void Forward(const float* plane) {
    Read({plane, space_.stride()}, plan_.sample_at.data(), space_.width(), scratch_.block);
    RunFft<false>(plan_.fft, 0, scratch_.block, context_);
  }
  void Inverse(float* block, float* plane) {
    RunFft<true>(plan_.fft, 0, block, context_);
    Write(block, plan_.sample_at.data(), space_.width(), {plane, space_.stride()});
  }

  // `factors` may be null.
  template <bool kAndBack>
  HWY_FLATTEN void Scale(const float* factors, float scale, float* out) {
    const float* block = scratch_.block;
    ForEachMix(plan_, context_, [&](const RealPlan::Mix& mix) RECORRECT_INLINED {
      Quad value = scale * Mixed<false>(mix, LoadQuad(mix, block));
      if (factors != nullptr) value = value * LoadQuad(mix, factors);
      StoreQuad(kAndBack ? Mixed<true>(mix, value) : value, mix, out);
    });
  }

  // Adds `extra` and divides by the system, and gives `filtered` that times the response. Those two
  // may be null. `by_row` has the part of the eigenvalues that the other axes add.
  HWY_FLATTEN void Divide(System system, const float* by_row, const float* response,
                          const float* extra, float* filtered) {
    const int rows[] = {first_row_, first_row_ + (plan_.layers - 1) * kLanes};
    const Quad vertical = MakePack<4>([&](int i) { return LoadUnaligned(&by_row[rows[i % 2]]); });
    // Ones keep the lanes past the last row finite.
    const Quad identity = MakePack<4>([&](int i) {
      const Mask inside = FirstLanes(space_.row_count() - rows[i % 2]);
      return hn::IfThenElse(inside, Splat(system.identity), Splat(1));
    });
    const float* horizontal = plan_.eigenvalue_at.data();
    float* block = scratch_.block;
    ForEachMix(plan_, context_, [&](const RealPlan::Mix& mix) RECORRECT_INLINED {
      const auto across = [&](int i) { return Splat(horizontal[2 * mix.slots[i / 2] + i % 2]); };
      const Quad l = vertical + MakePack<4>(across);
      const Quad b = LoadQuad(mix, response);
      const Quad penalty = MulAdd(MulAdd(system.hessian, l, system.gradient), l, identity);
      const Quad inverse = Reciprocal(MulAdd(system.data * b, b, penalty));
      Quad value = Mixed<false>(mix, LoadQuad(mix, block));
      if (extra != nullptr) value = value + LoadQuad(mix, extra);
      value = value * inverse;
      StoreQuad(Mixed<true>(mix, value), mix, block);
      if (filtered != nullptr) StoreQuad(Mixed<true>(mix, value * b), mix, filtered);
    });
  }

 private:
  int WholeTiles() const { return space_.width() & -kLanes; }

  // Calls copy(row exists, index on the host, index in the block).
  template <typename Copy>
  void ForEachRagged(Copy copy) const {
    for (int column = WholeTiles(); column < space_.width(); ++column) {
      for (int i = 0, row = first_row_; i < plan_.layers * kLanes; ++i, ++row) {
        copy(row < space_.row_count(), int64_t{row} * space_.width() + column,
             plan_.coefficient_at[column] * kLanes + i);
      }
    }
  }

  template <typename Float>
  std::array<Float*, kLanes> RowsOfLayer(Rows<Float> rows, int layer, Float* missing) const {
    std::array<Float*, kLanes> result;
    for (int i = 0, row = first_row_ + layer * kLanes; i < kLanes; ++i, ++row) {
      result[i] = row < space_.row_count() ? rows[row] : missing;
    }
    return result;
  }

  void Read(Rows<const float> rows, const int* places, int columns, float* block) const {
    for (int layer = 0; layer < plan_.layers; ++layer, block += kLanes) {
      RowsToLanes(RowsOfLayer(rows, layer, space_.zero_row()), places, columns, block);
    }
  }

  void Write(const float* block, const int* places, int columns, Rows<float> rows) const {
    for (int layer = 0; layer < plan_.layers; ++layer, block += kLanes) {
      LanesToRows(block, places, columns, RowsOfLayer(rows, layer, scratch_.spare_row));
    }
  }

  const Workspace& space_;
  const RealPlan& plan_;
  int first_row_;
  TransformScratch scratch_;
  FftContext context_;
};

}  // namespace recorrect::internal::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
