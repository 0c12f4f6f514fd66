// The operators D and H of terms.h, and their transposes, a row at a time.

#if defined(RECORRECT_CPU_DIFFERENCES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef RECORRECT_CPU_DIFFERENCES_INL_H_
#undef RECORRECT_CPU_DIFFERENCES_INL_H_
#else
#define RECORRECT_CPU_DIFFERENCES_INL_H_
#endif

#include <array>
#include <numbers>
#include <span>

#include "engine/backend/cpu/sweep-inl.h"
#include "engine/backend/kernels.h"

HWY_BEFORE_NAMESPACE();
namespace recorrect::internal::cpu::HWY_NAMESPACE {

// A row and its neighbours. At the image's border, the row stands in for the missing one.
struct Neighbourhood {
  const float* above;
  const float* here;
  const float* below;
  // In the slices before and after.
  const float* front;
  const float* front_above;
  const float* back;
  // One over the grid's spacing.
  float per_y;
  float per_z;
};

HWY_INLINE Neighbourhood Around(const Workspace& space, const Plane& plane, int row) {
  const Rows<const float> rows = space.rows(plane);
  const RowPlace to = space.PlaceOf(row);
  return {rows[row + to.above],
          rows[row],
          rows[row + to.below],
          rows[row + to.front],
          rows[row + to.front + to.above],
          rows[row + to.back],
          1 / space.grid().spacing[1],
          1 / space.grid().spacing[2]};
}

// The components of D x or H x at each pixel of a Pack.
template <int kParts, typename Value>
struct Field {
  Value part[kParts];

  HWY_INLINE Value SquaredLength(float plus) const {
    Value sum = MulAdd(part[0], part[0], plus);
    Repeat<kParts - 1>([&](int i) { sum = MulAdd(part[i + 1], part[i + 1], sum); });
    return sum;
  }
  // The factor that shortens it to at most `limit`.
  HWY_INLINE Value Shortening(float limit) const {
    return Min(1.0F, limit / 2 * TwiceInverseRoot(SquaredLength(kTiny)));
  }
  // The same to four digits, which is plenty where an error acts as one in lambda.
  HWY_INLINE Value QuickShortening(float limit) const {
    if (!kFineEstimates) return Shortening(limit);
    return Min(1.0F, limit * EstimateInverseRoot(SquaredLength(kTiny)));
  }
};

template <int kParts, typename Function>
HWY_INLINE auto MakeField(Function part) -> Field<kParts, decltype(part(0))> {
  if constexpr (kParts == 2) {
    return {{part(0), part(1)}};
  } else if constexpr (kParts == 3) {
    return {{part(0), part(1), part(2)}};
  } else {
    return {{part(0), part(1), part(2), part(3), part(4), part(5)}};
  }
}

// One row of each component.
template <int kParts>
struct FieldRow {
  std::array<float*, kParts> part;

  template <typename Place>
  HWY_INLINE auto Get(Place column) const {
    return MakeField<kParts>([&](int i) { return column.Get(part[i]); });
  }
  template <typename Place, typename Function>
  HWY_INLINE void Put(Place column, Function value) const {
    Repeat<kParts>([&](int i) { column.Put(value(i), part[i]); });
  }
};

template <int kParts>
HWY_INLINE FieldRow<kParts> RowOf(const Workspace& space, std::span<Plane> planes, int row) {
  FieldRow<kParts> result = {};
  for (int i = 0; i < kParts; ++i) result.part[i] = space.rows(planes[i])[row];
  return result;
}

// In AddTransposed, part(i, row) points at a row of component i; it is asked for the rows next to
// `row` too, where they exist. It sets out = from + K^T field, and `out` may be `from`.

template <int kDimensions>
struct Gradient {
  static constexpr int kParts = kDimensions;

  template <typename Place>
  static HWY_INLINE Field<kParts, typename Place::Value> Apply(Place column,
                                                               const Neighbourhood& x) {
    const auto here = column.Get(x.here);
    return MakeField<kParts>([&](int i) RECORRECT_INLINED {
      if (i == 0) return here - column.Left(x.here);
      return i == 1 ? x.per_y * (here - column.Get(x.above))
                    : x.per_z * (here - column.Get(x.front));
    });
  }

  template <typename Part>
  static HWY_FLATTEN void AddTransposed(const Workspace& space, int row, Part part,
                                        const float* from, float* out) {
    const RowPlace to = space.PlaceOf(row);
    const float per_y = 1 / space.grid().spacing[1];
    const float per_z = 1 / space.grid().spacing[2];
    const float* across = part(0, row);
    const float* down = to.above != 0 ? part(1, row) : space.zero_row();
    const float* next_down = to.below != 0 ? part(1, row + 1) : space.zero_row();
    const float* deep = to.front != 0 ? part(2, row) : space.zero_row();
    const float* next_deep = to.back != 0 ? part(2, row + to.back) : space.zero_row();
    Sweep(space.width(), [&](auto column) RECORRECT_INLINED {
      auto sum =
          MulAdd(per_y, column.Get(down) - column.Get(next_down), column.DxTransposed(across));
      if (kDimensions == 3) sum = MulAdd(per_z, column.Get(deep) - column.Get(next_deep), sum);
      column.Put(column.Get(from) + sum, out);
    });
  }
};

template <int kDimensions>
struct Hessian {
  static constexpr int kParts = kDimensions == 2 ? 3 : 6;
  static constexpr float kMixedWeight = std::numbers::sqrt2_v<float>;

  template <typename Value>
  static HWY_INLINE Value Bend(const Value& before, const Value& here, const Value& after) {
    return (here - before) + (here - after);
  }

  template <typename Place>
  static HWY_INLINE Field<kParts, typename Place::Value> Apply(Place column,
                                                               const Neighbourhood& x) {
    const auto here = column.Get(x.here);
    const auto left = column.Left(x.here);
    const auto above = column.Get(x.above);
    const auto xx = Bend(left, here, column.Right(x.here));
    const auto yy = x.per_y * x.per_y * Bend(above, here, column.Get(x.below));
    const auto xy = kMixedWeight * x.per_y * ((here - left) - (above - column.Left(x.above)));
    if constexpr (kDimensions == 2) {
      return {{xx, yy, xy}};
    } else {
      const auto front = column.Get(x.front);
      const float mixed = kMixedWeight * x.per_z;
      return {{xx, yy, xy, x.per_z * x.per_z * Bend(front, here, column.Get(x.back)),
               mixed * ((here - left) - (front - column.Left(x.front))),
               mixed * x.per_y * ((here - above) - (front - column.Get(x.front_above)))}};
    }
  }

  template <typename Part>
  static HWY_FLATTEN void AddTransposed(const Workspace& space, int row, Part part,
                                        const float* from, float* out) {
    const RowPlace to = space.PlaceOf(row);
    const float per_y = 1 / space.grid().spacing[1];
    const float* across = part(0, row);
    const std::array<const float*, 3> down = {part(1, row + to.above), part(1, row),
                                              part(1, row + to.below)};
    const float* mixed = to.above != 0 ? part(2, row) : space.zero_row();
    const float* next_mixed = to.below != 0 ? part(2, row + 1) : space.zero_row();
    Sweep(space.width(), [&](auto column) RECORRECT_INLINED {
      const auto sum =
          MulAdd(per_y * per_y, Bend(column.Get(down[0]), column.Get(down[1]), column.Get(down[2])),
                 Bend(column.Left(across), column.Get(across), column.Right(across)));
      const auto twist = column.DxTransposed(mixed) - column.DxTransposed(next_mixed);
      column.Put(column.Get(from) + MulAdd(kMixedWeight * per_y, twist, sum), out);
    });
    if constexpr (kDimensions == 3) AddThroughSlices(space, row, part, out);
  }

 private:
  template <typename Part>
  static HWY_INLINE void AddThroughSlices(const Workspace& space, int row, Part part, float* out) {
    const RowPlace to = space.PlaceOf(row);
    const float per_z = 1 / space.grid().spacing[2];
    const float mixed = kMixedWeight * per_z;
    const float both = mixed / space.grid().spacing[1];
    const auto where = [&](bool exists, int i, int on) -> const float* {
      return exists ? part(i, row + on) : space.zero_row();
    };
    const std::array<const float*, 3> deep = {part(3, row + to.front), part(3, row),
                                              part(3, row + to.back)};
    const std::array xz = {where(to.front != 0, 4, 0), where(to.back != 0, 4, to.back)};
    const std::array yz = {where(to.above != 0 && to.front != 0, 5, 0),
                           where(to.below != 0 && to.front != 0, 5, 1),
                           where(to.above != 0 && to.back != 0, 5, to.back),
                           where(to.below != 0 && to.back != 0, 5, to.back + 1)};
    Sweep(space.width(), [&](auto column) RECORRECT_INLINED {
      const auto bend = Bend(column.Get(deep[0]), column.Get(deep[1]), column.Get(deep[2]));
      auto sum = MulAdd(per_z * per_z, bend, column.Get(out));
      sum = MulAdd(mixed, column.DxTransposed(xz[0]) - column.DxTransposed(xz[1]), sum);
      const auto twist =
          (column.Get(yz[0]) - column.Get(yz[1])) - (column.Get(yz[2]) - column.Get(yz[3]));
      column.Put(MulAdd(both, twist, sum), out);
    });
  }
};

// Makes a field row by row and applies D^T and H^T to it, without ever storing all of it.
template <int kDimensions>
class FieldStream {
 public:
  using D = Gradient<kDimensions>;
  using H = Hessian<kDimensions>;

  // One row of the field.
  struct Slot {
    FieldRow<D::kParts> gradient;
    FieldRow<H::kParts> hessian;
  };

  FieldStream(Workspace& space, const Penalty& penalty) : space_(space), penalty_(penalty) {
    space.ReserveScratch(int64_t{kSlots * kParts + 1} * space.stride());
  }

  // Calls produce(row, slot) exactly once for each row, so it may update state in place. Then
  // finish(row, sum) gets that row of the sum of the transposes.
  template <typename Produce, typename Finish>
  void Run(Produce produce, Finish finish) {
    if constexpr (kDimensions == 2) {
      RunByRows(produce, finish);
    } else {
      RunBySlices(produce, finish);
    }
  }

 private:
  static constexpr int kParts = D::kParts + H::kParts;
  // After a row for the sum, scratch holds a ring of three rows, then a band's first and last.
  static constexpr int kFirstSlot = 3, kLastSlot = 4, kSlots = 5;

  template <typename Produce, typename Finish>
  void RunByRows(Produce produce, Finish finish) {
    // A band's first and last rows come first, since its neighbours need them too.
    const auto ends = [&](Band band) {
      produce(band.begin, AsSlot(Storage(band, band.begin)));
      if (band.end - 1 > band.begin) produce(band.end - 1, AsSlot(Storage(band, band.end - 1)));
    };
    const auto rest = [&](Band band) {
      std::array<float*, 3> near = {nullptr, Storage(band, std::max(band.begin - 1, 0)),
                                    Storage(band, band.begin)};
      for (int row = band.begin; row < band.end; ++row) {
        near = {near[1], near[2], Storage(band, space_.NearestRow(row + 1))};
        if (row + 2 < band.end) produce(row + 1, AsSlot(near[2]));
        const auto storage = [&](int at) { return near[at - row + 1]; };
        finish(row, SumTransposes(row, storage, space_.scratch(band.index)));
      }
    };
    space_.SplitAlike(space_.height(), {ends, rest});
  }

  // A ring of three slices, in which the finishing runs one behind.
  template <typename Produce, typename Finish>
  void RunBySlices(Produce produce, Finish finish) {
    const int height = space_.height();
    const Rows<float> ring = {space_.SharedRows(3 * height * kParts),
                              int64_t{kParts} * space_.stride()};
    const auto storage = [&](int row) { return ring[row % (3 * height)]; };
    for (int first = 0; first <= space_.row_count(); first += height) {
      if (first < space_.row_count()) {
        space_.Split(height, [&](Band band) {
          for (int row = first + band.begin; row < first + band.end; ++row) {
            produce(row, AsSlot(storage(row)));
          }
        });
      }
      if (first == 0) continue;
      space_.Split(height, [&](Band band) {
        for (int row = first - height + band.begin; row < first - height + band.end; ++row) {
          finish(row, SumTransposes(row, storage, space_.scratch(band.index)));
        }
      });
    }
  }

  // Of a row in or next to the band.
  float* Storage(Band band, int row) const {
    const int owner = band.index + (row >= band.end) - (row < band.begin);
    const int slot = row == band.begin || row == band.end           ? kFirstSlot
                     : row == band.begin - 1 || row == band.end - 1 ? kLastSlot
                                                                    : row % 3;
    return space_.scratch(owner) + int64_t{1 + slot * kParts} * space_.stride();
  }

  Slot AsSlot(float* storage) const {
    const Rows<float> parts = {storage, space_.stride()};
    Slot slot = {};
    for (int i = 0; i < D::kParts; ++i) slot.gradient.part[i] = parts[i];
    for (int i = 0; i < H::kParts; ++i) slot.hessian.part[i] = parts[D::kParts + i];
    return slot;
  }

  template <typename StorageOf>
  const float* SumTransposes(int row, StorageOf storage, float* out) const {
    const auto parts_from = [&](int first) {
      return [&, first](int i, int at) { return storage(at) + (first + i) * space_.stride(); };
    };
    const float* sum = space_.zero_row();
    if (penalty_.gradient != 0) {
      D::AddTransposed(space_, row, parts_from(0), sum, out);
      sum = out;
    }
    if (penalty_.hessian != 0) {
      H::AddTransposed(space_, row, parts_from(D::kParts), sum, out);
      sum = out;
    }
    return sum;
  }

  Workspace& space_;
  Penalty penalty_;
};

}  // namespace recorrect::internal::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
