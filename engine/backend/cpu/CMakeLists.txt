find_package(hwy CONFIG REQUIRED)

target_sources(recorrect_engine PRIVATE
  arena.cc band_shares.cc cpu_device.cc fft_plan.cc padding.cc real_plan.cc thread_pool.cc
  volume_flows.cc workspace.cc)
target_link_libraries(recorrect_engine PRIVATE absl::function_ref hwy::hwy)

# The kernels need vectors of a known size, and SSSE3 adds little to the scalar fallback.
set(disabled_targets "HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV")
if(hwy_VERSION VERSION_GREATER 1.0.3)
  # Nor do SSE2 and the extensions of AVX-512, each of which would be compiled apart.
  string(APPEND disabled_targets "|HWY_SSE2|(HWY_AVX3-1)")
endif()
set(kernel_options -ffp-contract=off -fno-math-errno)
if(CMAKE_BUILD_TYPE STREQUAL "Sanitize")
  # Checks on references to temporaries would keep every vector in memory and take many minutes to
  # compile. Accesses to planes, tables and scratch memory are still checked.
  string(APPEND disabled_targets "|HWY_SSE4")
  list(APPEND kernel_options -fno-sanitize-address-use-after-scope
    -fno-sanitize=null,alignment,object-size,pointer-overflow,vptr)
endif()
set(RECORRECT_HIGHWAY_TARGETS "HWY_DISABLED_TARGETS=(${disabled_targets})" CACHE INTERNAL "")

# Highway includes cpu_device.cc once for each instruction set, which a unity build cannot hold.
# Fusing only the multiply-adds that are written out keeps every copy of a loop to the same bits.
set_source_files_properties(cpu_device.cc TARGET_DIRECTORY recorrect_engine PROPERTIES
  SKIP_UNITY_BUILD_INCLUSION ON
  COMPILE_DEFINITIONS "${RECORRECT_HIGHWAY_TARGETS}"
  COMPILE_OPTIONS "${kernel_options}")
