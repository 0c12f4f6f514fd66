#pragma once

#include <zlib.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace recorrect::internal {

inline uint32_t Crc32(std::span<const std::byte> bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

inline uint32_t Crc32(std::string_view bytes) { return Crc32(std::as_bytes(std::span(bytes))); }

}  // namespace recorrect::internal
