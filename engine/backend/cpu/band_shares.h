#pragma once

#include <span>
#include <vector>

namespace recorrect::internal::cpu {

// How much of a kernel each thread takes. Cores differ in speed, by design or by their neighbours'
// load, and with equal shares all would wait for the slowest.
class BandShares {
 public:
  // Of each band, for none to be empty and for a share to matter.
  static constexpr int kLeastItems = 32;

  explicit BandShares(int bands) : shares_(bands, 1.0 / bands) {}

  // The first of `count` items that belongs to a band; `count` for the band after the last.
  int Start(int band, int count) const;
  // Moves a little of the work from the bands that took longest. Rows that move leave their cache.
  void Adjust(std::span<const double> seconds);

 private:
  std::vector<double> shares_;
};

}  // namespace recorrect::internal::cpu
