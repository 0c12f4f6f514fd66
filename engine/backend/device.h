#pragma once

#include <cstdint>
#include <memory>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "engine/backend/kernels.h"
#include "recorrect/summary.h"

namespace recorrect::internal {

// What a back end keeps for all sizes: its threads, or its GPU and stream. Used by one thread at a
// time, though not always the same one.
class Device {
 public:
  virtual ~Device() = default;

  virtual const DeviceInfo& info() const = 0;
  // Those of the CPU that its kernels share.
  virtual int threads() const { return 1; }
  // An error once the device has failed for good.
  virtual absl::Status health() const { return absl::OkStatus(); }
  // Plans and storage for one grid, which must not outlive the device. Throws std::bad_alloc.
  virtual std::unique_ptr<Kernels> Plan(const Grid& grid) = 0;
};

// Of a kernel, for each CPU thread that shares it. With less, one costs more to direct than it
// saves.
inline constexpr int64_t kLeastBandPixels = 32768;

std::unique_ptr<Device> OpenReferenceDevice();
// `threads` >= 1 counts the caller's.
std::unique_ptr<Device> OpenCpuDevice(int threads);
// Loads the CUDA module. kFailedPrecondition names what is missing.
absl::StatusOr<std::unique_ptr<Device>> OpenCudaDevice(int index);

}  // namespace recorrect::internal
