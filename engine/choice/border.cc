// Along a border, a Fourier transform leaves a problem in one dimension for each frequency: the
// first rows, as a blur of a scene with the usual falling spectrum. Under either hypothesis they
// are Gaussian with a known covariance, so their likelihoods can be compared.

#include "engine/choice/border.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <vector>

#include "engine/core/samples.h"
#include "engine/models/stencil.h"

namespace recorrect::internal {
namespace {

using Complex = std::complex<double>;

constexpr int kMostRows = 24;
constexpr int kLongestStrip = 1024;
constexpr int kFrequencies = 8;

// The rows nearest to one border, from the border inwards, and the PSF turned the same way.
struct Strip {
  Eigen::MatrixXd samples;
  Eigen::MatrixXd psf;
};

Eigen::MatrixXd Turned(std::span<const float> pixels, Size size, int axis, bool far) {
  using RowMajor = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  Eigen::MatrixXd turned =
      Eigen::Map<const RowMajor>(pixels.data(), size.height, size.width).cast<double>();
  if (axis == 0) turned.transposeInPlace();
  if (far) turned.colwise().reverseInPlace();
  return turned;
}

// Of the finest detail. Outliers count, since they trouble the test as noise does.
double StripNoise(const Eigen::MatrixXd& y) {
  const auto bend = [](const Eigen::MatrixXd& m) -> Eigen::MatrixXd {
    const Eigen::Index n = m.rows() - 2;
    return (m.topRows(n) - 2 * m.middleRows(1, n) + m.bottomRows(n)).transpose();
  };
  const Eigen::MatrixXd detail = bend(bend(y));
  return detail.squaredNorm() / 36 / detail.size();
}

// The lower triangle of the covariance of the first `rows` outputs of the filter `taps`, for a
// scene whose correlation falls by the factor `decay` with each row.
Eigen::MatrixXcd Covariance(const Eigen::VectorXcd& taps, int rows, double decay, bool mirrored) {
  const int reach = static_cast<int>(taps.size()) / 2;
  Eigen::MatrixXcd filter = Eigen::MatrixXcd::Zero(rows, rows + 2 * reach);
  for (int i = 0; i < rows; ++i) {
    for (int t = 0; t < taps.size(); ++t) {
      const int source = i + reach - t;
      filter(i, reach + (mirrored && source < 0 ? -1 - source : source)) += taps[t];
    }
  }
  // The scene is a recursion over independent innovations, so fold that into the filter.
  for (Eigen::Index j = filter.cols() - 2; j >= 0; --j) filter.col(j) += decay * filter.col(j + 1);
  filter.rightCols(filter.cols() - 1) *= std::sqrt(1 - decay * decay);
  Eigen::MatrixXcd lower = Eigen::MatrixXcd::Zero(rows, rows);
  for (int j = 0; j < rows; ++j)
    lower.col(j).tail(rows - j) = filter.bottomRows(rows - j).lazyProduct(filter.row(j).adjoint());
  return lower;
}

// With the overall scale left free, since scenes are far from Gaussian.
double LogLikelihood(const Eigen::VectorXcd& y, const Eigen::MatrixXcd& covariance) {
  const Eigen::LLT<Eigen::MatrixXcd> factor(covariance);
  const double squares = factor.matrixL().solve(y).squaredNorm();
  return -2 * factor.matrixLLT().diagonal().real().array().log().sum() -
         y.size() * std::log(squares);
}

double OddsAlong(const Strip& strip) {
  const int rows = static_cast<int>(strip.samples.rows());
  const int length = static_cast<int>(strip.samples.cols());
  const Eigen::ArrayXd taper =
      Eigen::ArrayXd::LinSpaced(length, 0.5, length - 0.5).unaryExpr([=](double at) {
        return std::sin(std::numbers::pi * at / length) * std::sqrt(2.0 / length);
      });
  const Eigen::MatrixXd centred = strip.samples.colwise() - strip.samples.rowwise().mean();
  const double noise = StripNoise(strip.samples);
  // The taper does not quite commute with the blur, which acts as a little more noise.
  const double leak = 1e-5 + std::pow(0.3 * strip.psf.cols() / length, 2);
  double odds = 0;
  for (int k = 0; k < kFrequencies; ++k) {
    const double lowest = 4 * std::numbers::pi / length;
    const double frequency = lowest * (1 + k / 2.0) + 0.5 * k * k / (kFrequencies * kFrequencies);
    const auto wave = [=](Eigen::Index count) {
      Eigen::VectorXcd values(count);
      for (Eigen::Index t = 0; t < count; ++t) values[t] = std::polar(1.0, -frequency * t);
      return values;
    };
    const Eigen::VectorXcd y = centred.lazyProduct((taper * wave(length).array()).matrix());
    const Eigen::VectorXcd taps = strip.psf.lazyProduct(wave(strip.psf.cols()));
    const double power = y.squaredNorm() / rows;
    const double decay = std::exp(-std::max(frequency, 0.1));
    const Eigen::MatrixXcd open = Covariance(taps, rows, decay, /*mirrored=*/false);
    if (!(power > noise) || !(open(0, 0).real() > 1e-9)) continue;
    const double scale = (power - noise) / open(0, 0).real();
    const Eigen::MatrixXcd grain = (noise + leak * power) * Eigen::MatrixXcd::Identity(rows, rows);
    odds += LogLikelihood(y, scale * open + grain) -
            LogLikelihood(y, scale * Covariance(taps, rows, decay, /*mirrored=*/true) + grain);
  }
  return odds;
}

}  // namespace

double OddsOfOpenBorder(const UnitImage& data, const Stencil& whole_psf) {
  const Size frame = data.part_size();
  if (std::min(frame.height, frame.width) < 16) return 0;
  const Stencil psf = Cropped(whole_psf, Extent(whole_psf, 1e-4));
  double odds = 0;
  for (const int axis : {0, 1}) {
    const int reach = psf.size.sides()[axis] / 2;
    for (const bool far : {false, true}) {
      Offset sides = {std::min(frame.width, kLongestStrip), std::min(frame.height, kLongestStrip),
                      1};
      sides[axis] = std::min({reach + 8, kMostRows, frame.sides()[axis]});
      Place place = {data.parts() / 2,
                     {(frame.width - sides[0]) / 2, (frame.height - sides[1]) / 2}};
      place.at[axis] = far ? frame.sides()[axis] - sides[axis] : 0;
      std::vector<float> pixels = data.Crop(place, Size::Of(sides));
      // Beside a hole the border matters less than a false step would.
      if (reach == 0 || HasAbsent(pixels)) continue;
      odds += OddsAlong(
          {Turned(pixels, Size::Of(sides), axis, far), Turned(psf.weights, psf.size, axis, far)});
    }
  }
  return odds;
}

}  // namespace recorrect::internal
