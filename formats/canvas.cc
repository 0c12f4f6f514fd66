#include "formats/canvas.h"

#include <new>
#include <utility>

#include "absl/strings/str_format.h"
#include "base/huge_pages.h"
#include "base/status_macros.h"
#include "formats/orientation.h"

namespace recorrect::formats {

absl::Status Canvas::Begin(Metadata stored) {
  Metadata& m = picture_.metadata = std::move(stored);
  if (IsTransposed(m.orientation)) {
    std::swap(m.height, m.width);
    std::swap(m.resolution.x, m.resolution.y);
  }
  RECORRECT_RETURN_IF_ERROR(ValidateMetadata(m));
  if (header_only_ || m.sample_count() > max_samples_) return absl::OkStatus();
  try {
    picture_.samples = NewSamples(m.sample_count());
    if (m.alpha != Alpha::kNone) m.alpha_samples.resize(m.pages * m.height * m.width);
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError(absl::StrFormat(
        "there is no memory for the image's %d MB. Crop it or split it.", m.sample_count() >> 18));
  }
  return absl::OkStatus();
}

void Canvas::Put(const Run& run, std::span<const float> values) {
  if (picture_.samples.empty()) return;
  if (!IsTransposed(picture_.metadata.orientation)) return Place(run, 1, values);
  Run next = band_start_;
  next.y += band_rows_;
  if (run != next || band_rows_ == kBandRows || band_.size() != band_rows_ * values.size()) {
    Flush();
    band_start_ = run;
  }
  band_.insert(band_.end(), values.begin(), values.end());
  ++band_rows_;
}

void Canvas::Flush() {
  if (band_rows_ > 0) Place(band_start_, band_rows_, band_);
  band_.clear();
  band_rows_ = 0;
}

void Canvas::Place(const Run& run, int64_t rows, std::span<const float> values) {
  Metadata& m = picture_.metadata;
  const Orientation orientation(m.orientation, m.height, m.width);
  const int64_t start = orientation.Index(run.y, run.x);
  const int64_t step = orientation.x_step * run.x_step;
  const int64_t count = std::ssize(values) / run.components / rows;
  for (int64_t c = 0; c < run.components; ++c) {
    const int64_t channel = run.first_component + c;
    float* plane = channel < m.channels
                       ? &picture_.samples[(run.page * m.channels + channel) * m.height * m.width]
                       : &m.alpha_samples[run.page * m.height * m.width];
    CopyBlock(rows, count, {&values[c], count * run.components, run.components},
              {plane + start, orientation.y_step, step});
  }
}

}  // namespace recorrect::formats
