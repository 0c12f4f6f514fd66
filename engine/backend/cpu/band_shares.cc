#include "engine/backend/cpu/band_shares.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace recorrect::internal::cpu {

int BandShares::Start(int band, int count) const {
  return static_cast<int>(
      std::lround(count * std::accumulate(shares_.begin(), shares_.begin() + band, 0.0)));
}

void BandShares::Adjust(std::span<const double> seconds) {
  const double bands = std::ssize(shares_);
  const double mean = std::accumulate(seconds.begin(), seconds.end(), 0.0) / bands;
  // A short kernel's time is mostly chance, and so is one long delay.
  const double haste = 0.2 * std::min(mean / 200e-6, 1.0);
  for (size_t band = 0; band < shares_.size(); ++band) {
    const double lead = std::clamp(1 - seconds[band] / mean, -0.2, 0.2);
    shares_[band] = std::clamp(shares_[band] * (1 + haste * lead), 0.5 / bands, 1.5 / bands);
  }
  const double total = std::accumulate(shares_.begin(), shares_.end(), 0.0);
  for (double& share : shares_) share /= total;
}

}  // namespace recorrect::internal::cpu
