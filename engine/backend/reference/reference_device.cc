// The oracle for the other back ends: each kernel is its formula, in double, whatever that costs in
// time and temporaries.

#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <utility>

#include "engine/backend/device.h"
#include "engine/backend/reference/formulas.h"
#include "engine/backend/reference/operators.h"

namespace recorrect::internal {
namespace reference {
namespace {

// Moves between stored floats and Fields.
class Storage {
 public:
  explicit Storage(Size size) : pixels_(static_cast<uint32_t>(size.pixels())) {}

  Field Load(const Plane& plane) const {
    Field field(pixels_);
    std::copy_n(plane.data(), pixels_, std::begin(field));
    return field;
  }
  Field LoadOr(const Plane* plane, double otherwise) const {
    return plane != nullptr ? Load(*plane) : Field(otherwise, pixels_);
  }
  // A Spectrum holds all the real parts, and then the imaginary ones.
  Coefficients LoadOr(const Spectrum* spectrum, double otherwise) const {
    Coefficients values(otherwise, pixels_);
    for (size_t i = 0; spectrum != nullptr && i < pixels_; ++i) {
      values[i] = {spectrum->data()[i], spectrum->data()[pixels_ + i]};
    }
    return values;
  }
  void Store(const Coefficients& values, double scale, Spectrum& spectrum) const {
    for (size_t i = 0; i < pixels_; ++i) {
      spectrum.data()[i] = static_cast<float>(scale * values[i].real());
      spectrum.data()[pixels_ + i] = static_cast<float>(scale * values[i].imag());
    }
  }
  VectorField Load(std::span<const Plane> planes) const {
    VectorField vectors;
    for (const Plane& plane : planes) vectors.push_back(Load(plane));
    return vectors;
  }
  void Store(const Field& field, Plane& plane) const {
    std::copy_n(std::begin(field), pixels_, plane.data());
  }
  void Store(const VectorField& vectors, std::span<Plane> planes) const {
    for (size_t i = 0; i < planes.size(); ++i) Store(vectors[i], planes[i]);
  }

 private:
  size_t pixels_;
};

class DirectConvolution final : public Convolution, private Storage {
 public:
  DirectConvolution(Size size, Stencil stencil)
      : Storage(size), grid_(Grid{size}), stencil_(std::move(stencil)) {}

  void Apply(const Plane& in, Plane& out) override {
    Store(grid_.Convolve(stencil_, Load(in), /*transposed=*/false), out);
  }
  void ApplyTransposed(const Plane& in, Plane& out) override {
    Store(grid_.Convolve(stencil_, Load(in), /*transposed=*/true), out);
  }

 private:
  Operators grid_;
  Stencil stencil_;
};

// A term weight |K x| of a Penalty, with K = D or H.
struct NormTerm {
  double weight;
  int parts;
  VectorField (Operators::*apply)(const Field&) const;
  Field (Operators::*apply_transposed)(const VectorField&) const;

  bool is_gradient() const { return apply == &Operators::Gradient; }
  std::span<Plane> In(PenaltyPlanes& planes) const {
    return is_gradient() ? std::span(planes.gradient).first(parts)
                         : std::span(planes.hessian).first(parts);
  }
  std::span<const Plane> In(const PenaltyPlanes& planes) const {
    return is_gradient() ? std::span(planes.gradient).first(parts)
                         : std::span(planes.hessian).first(parts);
  }
};

std::vector<NormTerm> NormTerms(const Penalty& penalty, Size size) {
  std::vector<NormTerm> terms = {
      {penalty.gradient, GradientParts(size), &Operators::Gradient, &Operators::GradientTransposed},
      {penalty.hessian, HessianParts(size), &Operators::Hessian, &Operators::HessianTransposed}};
  std::erase_if(terms, [](const NormTerm& term) { return term.weight == 0; });
  return terms;
}

class ReferenceKernels final : public Kernels, private Storage {
 public:
  explicit ReferenceKernels(const Grid& grid)
      : Kernels(grid),
        Storage(grid.size),
        grid_(grid),
        pixels_(grid.size.is_volume() ? grid : Grid{grid.size}) {}

  void Upload(const float* host, int64_t stride, Plane& out) override {
    CopyRows(host, stride, out.data(), size().width);
  }
  absl::Status Download(const Plane& in, float* host, int64_t stride) override {
    CopyRows(in.data(), size().width, host, stride);
    return absl::OkStatus();
  }
  void Upload(const float* host, Spectrum& out) override {
    std::fill_n(std::copy_n(host, size().pixels(), out.data()), size().pixels(), 0.0F);
  }
  absl::Status Download(const Spectrum& in, float* host) override {
    std::copy_n(in.data(), size().pixels(), host);
    return absl::OkStatus();
  }
  absl::Status ReadSums(std::span<double> sums) override {
    std::copy_n(sums_.begin(), sums.size(), sums.begin());
    return absl::OkStatus();
  }

  void Combine(std::span<const Term> terms, Plane& out) override {
    Field sum = grid_.Constant(0);
    for (const Term& term : terms) sum += double{term.weight} * Load(*term.plane);
    Store(sum, out);
  }
  void Dots(std::span<const Plane* const> planes, const Plane& with, int first_slot) override {
    for (const Plane* plane : planes) sums_[first_slot++] = (Load(*plane) * Load(with)).sum();
  }
  void Deflate(std::span<const Plane> basis, std::span<const float> weights, const Plane& in,
               Plane& out) override {
    const Field original = Load(in);
    Field rest = original;
    for (size_t i = 0; i < basis.size(); ++i) {
      const Field direction = Load(basis[i]);
      rest -= weights[i] * (direction * original).sum() * direction;
    }
    Store(rest, out);
  }
  void Blend(Box box, const Plane& x, const Plane& target, float step, Plane& out) override {
    Store(Clip(box, Load(x) + double{step} * (Clip(box, Load(target)) - Load(x))), out);
  }
  void Multiply(float scale, const Plane& a, const Plane& b, const Plane* addend,
                Plane& out) override {
    Store(Field(double{scale} * Load(a) * Load(b) + LoadOr(addend, 0)), out);
  }
  void Despeckle(const Plane& y, float threshold, Plane& out) override {
    Field values = Load(y);
    const Field median = grid_.Median3x3(values);
    for (size_t i = 0; i < values.size(); ++i) {
      if (values[i] <= 0 || values[i] == 1 || std::abs(values[i] - median[i]) > threshold) {
        values[i] = median[i];
      }
    }
    Store(values, out);
  }

  void Pad(Size frame, const Offset& at, bool mirrored, const Plane& inner, Plane& outer) override {
    Field padded = grid_.Constant(0);
    ForEachCopy(frame, at, mirrored,
                [&](int64_t in, int64_t out) { padded[out] = inner.data()[in]; });
    Store(padded, outer);
  }
  void Unpad(Size frame, const Offset& at, bool mirrored, const Plane& outer,
             Plane& inner) override {
    Field sums(frame.pixels());
    ForEachCopy(frame, at, mirrored,
                [&](int64_t in, int64_t out) { sums[in] += outer.data()[out]; });
    Storage(frame).Store(sums, inner);
  }

  void RunFlow(const Flow& flow, const Plane& x, std::span<Plane> tape, Plane& out) override {
    Field image = Load(x);
    for (int step = 0; step < flow.steps; ++step) {
      image = FlowStep(pixels_, flow, image);
      if (step < std::ssize(tape)) Store(image, tape[step]);
    }
    Store(image, out);
  }
  void FlowJvp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& v,
               Plane& out) override {
    Field tangent = Load(v);
    for (int step = 0; step < flow.steps; ++step) {
      tangent = FlowStepJvp(pixels_, flow, Load(step == 0 ? x : tape[step - 1]), tangent);
    }
    Store(tangent, out);
  }
  void FlowVjp(const Flow& flow, const Plane& x, std::span<const Plane> tape, const Plane& w,
               Plane& out) override {
    Field cotangent = Load(w);
    for (int step = flow.steps - 1; step >= 0; --step) {
      cotangent = FlowStepVjp(pixels_, flow, Load(step == 0 ? x : tape[step - 1]), cotangent);
    }
    Store(cotangent, out);
  }
  std::unique_ptr<Convolution> PlanConvolution(const Stencil& stencil) override {
    return std::make_unique<DirectConvolution>(size(), stencil);
  }
  void ApplyTone(const Tone& tone, const Plane& x, Plane& out) override {
    Store(
        Field(std::pow(Clamp(double{tone.gain} * Load(x), 0, tone.ceiling), double{tone.exponent})),
        out);
  }
  void ToneSlope(const Tone& tone, const Plane& x, const Plane& v, Plane& out) override {
    const double gain = tone.gain;
    const Field lit = gain * Load(x);
    Field slope =
        gain * tone.exponent * std::pow(Clamp(lit, kToneFloor, tone.ceiling), tone.exponent - 1.0);
    slope[lit > double{tone.ceiling}] = 0;
    Store(Field(slope * Load(v)), out);
  }

  void Respond(const Plane& taps, Spectrum& response) override {
    Store(grid_.Transform(Load(taps)), std::sqrt(size().pixels()), response);
  }
  void Expand(const AxisGains& gains, Spectrum& response) override {
    std::vector<float> host(size().pixels());
    ForEachPixel(size(), [&](const Offset& k) {
      const auto along = [&](int axis) { return double{gains.axes[axis][k[axis]]}; };
      host[size().Index(k)] = gains.steps
                                  ? std::pow(1 - along(0) - along(1) - along(2), *gains.steps)
                                  : along(0) * along(1) * along(2);
    });
    Upload(host.data(), response);
  }
  void Analyse(const Plane& in, const Spectrum* response, float scale, Spectrum& out) override {
    Store(Conjugate(LoadOr(response, 1)) * grid_.Transform(Load(in)), scale, out);
  }
  void Filter(const Spectrum& response, bool transposed, const Plane& in, Plane& out) override {
    const Coefficients b = LoadOr(&response, 1);
    Store(grid_.TransformBack((transposed ? Conjugate(b) : b) * grid_.Transform(Load(in))), out);
  }
  void SolveSystem(const System& system, const Spectrum& response, const Plane& rhs,
                   const Spectrum* extra, const Plane* origin, Plane& out,
                   Plane* filtered) override {
    const Coefficients b = LoadOr(&response, 1);
    const Field l = grid_.LaplacianEigenvalues();
    Coefficients d = grid_.Transform(Load(rhs)) + LoadOr(extra, 0);
    for (size_t k = 0; k < d.size(); ++k) {
      d[k] /= system.data * std::norm(b[k]) + system.gradient * l[k] +
              system.hessian * l[k] * l[k] + system.identity;
    }
    Store(Field(LoadOr(origin, 0) + grid_.TransformBack(d)), out);
    if (filtered != nullptr) Store(grid_.TransformBack(b * d), *filtered);
  }

  void Evaluate(const Loss& loss, const Penalty& penalty, const Region& region, const Plane& x,
                const Plane& data, Plane& predicted) override {
    const Field residual = Load(predicted) - Load(data);
    const Field image = Load(x);
    Store(residual, predicted);
    const Field misfit = Weighted(loss).Value(residual);
    Field cost = double{penalty.square} * image * image / 2.0;
    for (const NormTerm& term : NormTerms(penalty, size())) {
      const VectorField k = (grid_.*term.apply)(image);
      cost += term.weight * std::sqrt(Dot(k, k));
    }
    sums_[0] = SumOver(region, misfit);
    sums_[1] = SumOver(region, cost);
  }
  void SumExperts(const Experts& experts, float smoothing, const Region& region,
                  std::span<const Plane> x, std::span<Plane> gradient, int slot) override {
    const bool logarithm = experts.potential == Experts::Potential::kLogarithm;
    const Size taps = {experts.side, experts.side};
    Field cost = grid_.Constant(0);
    for (int k = 0; k < experts.count(); ++k) {
      std::vector<Stencil> filters;
      VectorField responses;
      for (int i = 0; i < experts.channels * experts.group; ++i) {
        const float* first =
            experts.Filter(i / experts.group, k) + i % experts.group * taps.pixels();
        filters.push_back({taps, {first, first + taps.pixels()}});
        responses.push_back(grid_.Convolve(filters[i], Load(x[i / experts.group]), false));
      }
      const double weight = experts.weights[k];
      const Field q = Dot(responses, responses);
      cost += weight * (logarithm ? Field(std::log(q + 1.0)) : Field(std::sqrt(q)));
      const Field slope =
          logarithm ? Field(2 * weight / (q + 1.0))
                    : Field(weight / std::sqrt(q + (double{smoothing} * smoothing + 1e-30)));
      for (size_t i = 0; i < filters.size() && !gradient.empty(); ++i) {
        Plane& sum = gradient[i / experts.group];
        Store(Field(Load(sum) + grid_.Convolve(filters[i], slope * responses[i], true)), sum);
      }
    }
    sums_[slot] = SumOver(region, cost);
  }
  void Deviance(float dark, const Plane& data, Plane& predicted, Plane* slope) override {
    for (int64_t i = 0; i < size().pixels(); ++i) {
      const double n = std::max(double{data.data()[i]} - dark, 0.0);
      const double t = std::max(double{predicted.data()[i]} - dark, kLeastExpected * n + 1e-12);
      const auto [residual, derivative] = DevianceAndSlope(t, n);
      predicted.data()[i] = static_cast<float>(residual);
      if (slope != nullptr) slope->data()[i] = static_cast<float>(derivative);
    }
  }

  void AdvancePenaltySplit(const Penalty& penalty, const SplitWeights& rho, float relaxation,
                           bool restart, const Plane& u, const Plane& x, PenaltyPlanes& states,
                           Plane& rhs) override {
    Field sum = -double{penalty.square} * Load(x);
    for (const NormTerm& term : NormTerms(penalty, size())) {
      const double weight = term.is_gradient() ? rho.gradient : rho.hessian;
      VectorField s =
          restart ? VectorField(term.In(states).size(), grid_.Constant(0)) : Load(term.In(states));
      const auto prox = [&] { return Sum(1, s, -1, Limit(s, term.weight / weight)); };
      s = Sum(1, s, relaxation, Sum(1, (grid_.*term.apply)(Load(u)), -1, prox()));
      Store(s, term.In(states));
      const VectorField pull = Sum(1, Sum(2, prox(), -1, s), -1, (grid_.*term.apply)(Load(x)));
      sum += weight * (grid_.*term.apply_transposed)(pull);
    }
    if (rho.box > 0) {
      Field s = LoadOr(restart ? nullptr : &states.box, 0);
      s += double{relaxation} * (Load(u) - Clip(penalty.box, s));
      Store(s, states.box);
      sum += double{rho.box} * (2.0 * Clip(penalty.box, s) - s - Load(x));
    }
    Store(sum, rhs);
  }
  void AdvanceLossSplit(const Loss& loss, float rho, float relaxation, bool restart,
                        const Plane& residual, const Plane* change, Plane& state,
                        Plane& pull) override {
    const Field r = Load(residual);
    Field s = LoadOr(restart ? nullptr : &state, 0);
    s += double{relaxation} * (r + LoadOr(change, 0) - Weighted(loss).Prox(rho, r, s));
    Store(s, state);
    Store(Field(2.0 * Weighted(loss).Prox(rho, r, s) - s - r), pull);
  }

  void AscendLossDual(const Loss& loss, float sigma, const Plane& predicted, const Plane& target,
                      const Plane& residual, Plane& dual) override {
    // Moreau's identity: prox of sigma f^* at v is v - sigma (prox of f / sigma at v / sigma).
    const double s = sigma;
    const Field v = Load(dual) + s * (Load(predicted) - Load(target));
    Store(Field(v - s * Weighted(loss).Prox(s, Load(residual), v / s)), dual);
  }
  void AscendPenaltyDuals(const Penalty& penalty, float sigma, const Plane& extrapolated,
                          PenaltyPlanes& duals) override {
    for (const NormTerm& term : NormTerms(penalty, size())) {
      const VectorField k = (grid_.*term.apply)(Load(extrapolated));
      Store(Limit(Sum(1, Load(term.In(duals)), sigma, k), term.weight), term.In(duals));
    }
  }
  void DescendPrimal(const Penalty& penalty, float tau, const Plane& pulled,
                     const PenaltyPlanes& duals, Plane& u, Plane& extrapolated) override {
    Field slope = Load(pulled);
    for (const NormTerm& term : NormTerms(penalty, size())) {
      slope += (grid_.*term.apply_transposed)(Load(term.In(duals)));
    }
    const Field next =
        Clip(penalty.box, (Load(u) - double{tau} * slope) / (1.0 + tau * penalty.square));
    const Field before = Load(extrapolated);
    const Field after = 2.0 * next - Load(u);
    Store(next, u);
    Store(after, extrapolated);
    sums_[0] = ((after - before) * (after - before)).sum();
    sums_[1] = (before * before).sum();
  }

  void LossSlope(const Loss& loss, const Plane& residual, Plane& out) override {
    Store(Weighted(loss).Slope(Load(residual)), out);
  }
  void CompleteGradient(const Penalty& penalty, float smoothing, const Plane& x,
                        Plane& gradient) override {
    const Field image = Load(x);
    Field sum = Load(gradient) + double{penalty.square} * image;
    for (const NormTerm& term : NormTerms(penalty, size())) {
      const VectorField k = (grid_.*term.apply)(image);
      const Field length = std::sqrt(Dot(k, k) + double{smoothing} * smoothing);
      sum += (grid_.*term.apply_transposed)(Scaled(term.weight / length, k));
    }
    const auto [low, high] = penalty.box;
    sum[(image <= double{low} && sum > 0.0) || (image >= double{high} && sum < 0.0)] = 0;
    Store(sum, gradient);
  }
  void StepWithinBox(Box box, const Plane& x, const Plane& gradient, const Plane& direction,
                     float step, Plane& out, Plane& change) override {
    const Field image = Load(x);
    Field move = double{step} * Load(direction);
    move[Load(gradient) == 0.0 && (image <= double{box.low} || image >= double{box.high})] = 0;
    Store(Clip(box, image + move), out);
    Store(Field(Load(out) - image), change);
  }

 private:
  float* AllocatePlane() override { return buffers_.emplace_back(size().pixels()).data(); }
  float* AllocateSpectrum() override { return buffers_.emplace_back(2 * size().pixels()).data(); }
  std::unique_ptr<Kernels> Plan(const Grid& grid) override {
    return std::make_unique<ReferenceKernels>(grid);
  }

  static Field Clip(Box box, Field field) { return Clamp(std::move(field), box.low, box.high); }
  static Coefficients Conjugate(const Coefficients& values) {
    return values.apply([](std::complex<double> value) { return std::conj(value); });
  }
  double SumOver(const Region& region, const Field& field) const {
    double sum = 0;
    ForEachPixel(size(),
                 [&](const Offset& at) { sum += region.Holds(at) ? field[size().Index(at)] : 0; });
    return sum;
  }
  WeightedLoss Weighted(const Loss& loss) const { return {loss, LoadOr(loss.weights, 1)}; }
  // Calls visit(index in the frame, index in this grid) for each pixel that Pad copies.
  template <typename Visit>
  void ForEachCopy(Size frame, const Offset& at, bool mirrored, Visit visit) const {
    ForEachPixel(size(), [&](const Offset& outer) {
      Offset inner;
      for (int axis = 0; axis < kAxes; ++axis) {
        inner[axis] = Mirror(outer[axis] - at[axis], frame.sides()[axis]);
        if (!mirrored && inner[axis] != outer[axis] - at[axis]) return;
      }
      visit(frame.Index(inner), size().Index(outer));
    });
  }
  VectorField Sum(double a, const VectorField& p, double b, const VectorField& q) const {
    return Mix(grid_.Constant(a), p, grid_.Constant(b), q);
  }
  void CopyRows(const float* from, int64_t from_stride, float* to, int64_t to_stride) const {
    for (int row = 0; row < size().rows(); ++row) {
      std::copy_n(from + row * from_stride, size().width, to + row * to_stride);
    }
  }

  Operators grid_;
  Operators pixels_;  // For flows, which ignore the spacing of a plane.
  std::deque<std::vector<float>> buffers_;
  std::array<double, kSumSlots> sums_ = {};
};

class ReferenceDevice final : public Device {
 public:
  const DeviceInfo& info() const override { return info_; }
  std::unique_ptr<Kernels> Plan(const Grid& grid) override {
    return std::make_unique<ReferenceKernels>(grid);
  }

 private:
  DeviceInfo info_ = {.backend = Backend::kReference, .name = "scalar"};
};

}  // namespace
}  // namespace reference

std::unique_ptr<Device> OpenReferenceDevice() {
  return std::make_unique<reference::ReferenceDevice>();
}

}  // namespace recorrect::internal
