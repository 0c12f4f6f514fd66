#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "absl/status/status.h"
#include "engine/backend/buffer.h"
#include "engine/backend/terms.h"

namespace recorrect::internal {

// A linear map K (see Stencil), planned for one size. `in` and `out` differ.
class Convolution {
 public:
  virtual ~Convolution() = default;
  virtual void Apply(const Plane& in, Plane& out) = 0;
  virtual void ApplyTransposed(const Plane& in, Plane& out) = 0;
};

// One plane for each component of D x and H x, and one for x. Those not in use are empty.
struct PenaltyPlanes {
  std::array<Plane, 3> gradient;
  std::array<Plane, 6> hessian;
  Plane box;
};

struct Term {
  float weight;
  const Plane* plane;
};

inline constexpr int kSumSlots = 32;
inline constexpr int kMaxTerms = 24;
inline constexpr float kLeastExpected = 1e-3F;

// All that a back end supplies: storage and coarse kernels for images on one grid. The solvers are
// written once over this. terms.h defines the symbols.
//
// A kernel may run later than its call, but in order. It reports no error: the next Download or
// ReadSums does. It allocates nothing after its first call. An output differs from every input
// unless its comment says otherwise. Results depend on the arguments alone, bit for bit: never on
// threads, nor on what a recycled buffer held, which may be anything (NaN too).
//
// Reductions are accumulated in double and land in numbered slots on the back end, so that one
// ReadSums fetches all that decides a step.
class Kernels {
 public:
  explicit Kernels(const Grid& grid) : grid_(grid) {}
  Kernels(const Kernels&) = delete;
  Kernels& operator=(const Kernels&) = delete;
  virtual ~Kernels() = default;

  const Grid& grid() const { return grid_; }
  Size size() const { return grid_.size; }

  // Kernels for another grid, whose work is in order with this one's. The last is kept for reuse.
  std::shared_ptr<Kernels> Companion(const Grid& grid) {
    if (companion_ == nullptr || companion_->grid() != grid) companion_ = Plan(grid);
    return companion_;
  }

  // Storage. Buffers are recycled, and must not outlive this object. Throws std::bad_alloc.
  Plane NewPlane() {
    return {spare_planes_.empty() ? AllocatePlane() : Pop(spare_planes_), spare_planes_};
  }
  Spectrum NewSpectrum() {
    return {spare_spectra_.empty() ? AllocateSpectrum() : Pop(spare_spectra_), spare_spectra_};
  }

  // Host rows start `stride` floats apart, and may be reused as soon as the call returns.
  virtual void Upload(const float* host, int64_t stride, Plane& out) = 0;
  virtual absl::Status Download(const Plane& in, float* host, int64_t stride) = 0;
  // For the cosine basis. On the host, coefficients lie like pixels, by rising frequency.
  virtual void Upload(const float* host, Spectrum& out) = 0;
  virtual absl::Status Download(const Spectrum& in, float* host) = 0;
  // Fills `sums` from the first slots.
  virtual absl::Status ReadSums(std::span<double> sums) = 0;

  // Vectors.

  // out = the sum of up to kMaxTerms terms; 0 for none. `out` may be among them.
  virtual void Combine(std::span<const Term> terms, Plane& out) = 0;
  // Slot first_slot + i = <planes[i], with>, for up to kMaxTerms planes.
  virtual void Dots(std::span<const Plane* const> planes, const Plane& with, int first_slot) = 0;
  // out = in - sum over i of weights[i] <basis[i], in> basis[i], for up to 256 planes.
  virtual void Deflate(std::span<const Plane> basis, std::span<const float> weights,
                       const Plane& in, Plane& out) = 0;
  // out = clip(x + step (clip(target) - x)). `out` may be `x` or `target`.
  virtual void Blend(Box box, const Plane& x, const Plane& target, float step, Plane& out) = 0;
  // out = scale a b + addend, pixel by pixel. A null addend counts as 0. `out` may be any input.
  virtual void Multiply(float scale, const Plane& a, const Plane& b, const Plane* addend,
                        Plane& out) = 0;
  // out = y, but the 3x3 median within its slice (borders repeated) where y <= 0, y = 1 or y is
  // further than `threshold` from that median.
  virtual void Despeckle(const Plane& y, float threshold, Plane& out) = 0;

  // Between grids. `inner` belongs to kernels of a smaller `frame`, which lies at `at` in this
  // grid.

  // outer = inner within the frame, and around it `inner` mirrored, or else 0.
  virtual void Pad(Size frame, const Offset& at, bool mirrored, const Plane& inner,
                   Plane& outer) = 0;
  // The transpose of Pad.
  virtual void Unpad(Size frame, const Offset& at, bool mirrored, const Plane& outer,
                     Plane& inner) = 0;

  // Models.

  // out = A(x). `tape` is empty, or has max(steps - 1, 0) planes and gets the image after each
  // step but the last.
  virtual void RunFlow(const Flow& flow, const Plane& x, std::span<Plane> tape, Plane& out) = 0;
  // out = J(x) v and out = J(x)^T w, from the tape of RunFlow at x. Never called for kLinear.
  virtual void FlowJvp(const Flow& flow, const Plane& x, std::span<const Plane> tape,
                       const Plane& v, Plane& out) = 0;
  virtual void FlowVjp(const Flow& flow, const Plane& x, std::span<const Plane> tape,
                       const Plane& w, Plane& out) = 0;
  // For planes, and stencils of up to 255 taps a side; single rows and columns are common. The
  // result must not outlive this object.
  virtual std::unique_ptr<Convolution> PlanConvolution(const Stencil& stencil) = 0;
  // out = t(x). `out` may be `x`.
  virtual void ApplyTone(const Tone& tone, const Plane& x, Plane& out) = 0;
  // out = t'(x) v. `out` may be `v`.
  virtual void ToneSlope(const Tone& tone, const Plane& x, const Plane& v, Plane& out) = 0;

  // Transforms. T takes an image to the grid's basis, in which B has the diagonal `response`.

  // For the Fourier basis: the response of convolution by `taps`, whose centre is their first
  // pixel.
  virtual void Respond(const Plane& taps, Spectrum& response) = 0;
  // For the cosine basis: the response that these gains stand for.
  virtual void Expand(const AxisGains& gains, Spectrum& response) = 0;
  // out = scale T B^T in. A null response counts as 1.
  virtual void Analyse(const Plane& in, const Spectrum* response, float scale, Spectrum& out) = 0;
  // out = B in, or B^T in.
  virtual void Filter(const Spectrum& response, bool transposed, const Plane& in, Plane& out) = 0;
  // With d = system^-1 (rhs + T^-1 extra):  out = origin + d  and  filtered = B d.
  // A null `extra` or `origin` counts as 0; a null `filtered` is not computed. `out` may be `rhs`.
  virtual void SolveSystem(const System& system, const Spectrum& response, const Plane& rhs,
                           const Spectrum* extra, const Plane* origin, Plane& out,
                           Plane* filtered) = 0;

  // The objective.

  // Replaces `predicted` by the residual, predicted - data. Over the region, slot 0 = the sum of
  // f(residual), and slot 1 = lambda R(x).
  virtual void Evaluate(const Loss& loss, const Penalty& penalty, const Region& region,
                        const Plane& x, const Plane& data, Plane& predicted) = 0;
  // For a plane, with one of `x` for each channel: the slot = the experts' lambda R(x) over the
  // region. Unless `gradient` is empty, that of the sum over the whole grid is added to it, with
  // sqrt(q + smoothing^2) in place of sqrt(q).
  virtual void SumExperts(const Experts& experts, float smoothing, const Region& region,
                          std::span<const Plane> x, std::span<Plane> gradient, int slot) = 0;
  // Replaces `predicted` by Poisson's deviance residual, which is close to sqrt(t) - sqrt(n):
  //   r = sign(t - n) sqrt((t - n - n log(t / n)) / 2),
  // for n = max(data - dark, 0) and t = max(predicted - dark, kLeastExpected n + 1e-12).
  // slope = dr / dt, unless it is null.
  virtual void Deviance(float dark, const Plane& data, Plane& predicted, Plane* slope) = 0;

  // ADMM, in Douglas-Rachford form. A constraint z = K u on a term h keeps one state s, from which
  // z = prox(s), the minimiser of h(z) + rho |z - s|^2 / 2. A round first advances the state,
  //   s += relaxation (K u - prox(s)),
  // and then asks the next linear solve to draw K u towards 2 prox(s) - s.

  // Advances every state in use, and writes the right-hand side for the change from x:
  //   rhs = sum over constraints of rho K^T (2 prox(s) - s - K x)  -  penalty.square x.
  // prox shortens the vector at each pixel by weight / rho for D and H, and is clip for the box.
  // With `restart`, the old states count as 0 and are not read. `u` may be `x`.
  virtual void AdvancePenaltySplit(const Penalty& penalty, const SplitWeights& rho,
                                   float relaxation, bool restart, const Plane& u, const Plane& x,
                                   PenaltyPlanes& states, Plane& rhs) = 0;
  // The same for h = f and the linearised residual, K u = residual + change (0 if null):
  //   pull = 2 prox(s) - s - residual.
  // `pull` may be `change`.
  virtual void AdvanceLossSplit(const Loss& loss, float rho, float relaxation, bool restart,
                                const Plane& residual, const Plane* change, Plane& state,
                                Plane& pull) = 0;

  // The primal-dual method.

  // dual = the prox of sigma f^* at v = dual + sigma (predicted - target), for weight 1:
  //   kL2: v / (1 + sigma)                  kL1: v clamped to +-1
  //   kHuber: kL2's, clamped to +-corner    kCauchy: v w / (w + sigma), w from `residual`.
  virtual void AscendLossDual(const Loss& loss, float sigma, const Plane& predicted,
                              const Plane& target, const Plane& residual, Plane& dual) = 0;
  // For K = D and H: duals += sigma K extrapolated, then shortened to at most the term's weight.
  virtual void AscendPenaltyDuals(const Penalty& penalty, float sigma, const Plane& extrapolated,
                                  PenaltyPlanes& duals) = 0;
  // With new = clip((u - tau (pulled + sum of K^T duals)) / (1 + tau penalty.square)):
  // extrapolated = 2 new - u, and u = new. Slot 0 = the squared norm of the change of
  // `extrapolated`, and slot 1 = that of its old value.
  virtual void DescendPrimal(const Penalty& penalty, float tau, const Plane& pulled,
                             const PenaltyPlanes& duals, Plane& u, Plane& extrapolated) = 0;

  // The quasi-Newton method.

  // out = f'(residual); for kL1, smoothed to residual / corner clamped to +-1.
  virtual void LossSlope(const Loss& loss, const Plane& residual, Plane& out) = 0;
  // Adds penalty.square x and, for K = D and H, weight K^T (K x / sqrt(|K x|^2 + smoothing^2)) to
  // `gradient`. Then zeroes it where the box blocks descent: x <= low and gradient > 0, or
  // x >= high and gradient < 0.
  virtual void CompleteGradient(const Penalty& penalty, float smoothing, const Plane& x,
                                Plane& gradient) = 0;
  // out = clip(x + step direction), but x where it is blocked: gradient == 0 and x is on a bound.
  // change = out - x.
  virtual void StepWithinBox(Box box, const Plane& x, const Plane& gradient, const Plane& direction,
                             float step, Plane& out, Plane& change) = 0;

 protected:
  // New storage, which the back end owns and frees when it is destroyed.
  virtual float* AllocatePlane() = 0;
  virtual float* AllocateSpectrum() = 0;
  virtual std::unique_ptr<Kernels> Plan(const Grid& grid) = 0;

 private:
  static float* Pop(std::vector<float*>& pool) {
    float* data = pool.back();
    pool.pop_back();
    return data;
  }

  Grid grid_;
  std::shared_ptr<Kernels> companion_;
  std::vector<float*> spare_planes_;
  std::vector<float*> spare_spectra_;
};

}  // namespace recorrect::internal
