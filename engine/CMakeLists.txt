find_package(Eigen3 CONFIG REQUIRED)
find_package(ZLIB REQUIRED)

add_library(recorrect_engine STATIC
  backend/colour_kernels.cc
  backend/reference/formulas.cc
  backend/reference/operators.cc
  backend/reference/reference_device.cc
  choice/blur_estimate.cc
  choice/blur_width.cc
  choice/border.cc
  choice/choices.cc
  choice/colour.cc
  choice/edge_width.cc
  choice/evidence.cc
  choice/lambda_search.cc
  choice/levels.cc
  choice/noise.cc
  choice/observation.cc
  choice/outliers.cc
  choice/photon_noise.cc
  choice/probe.cc
  choice/problem.cc
  choice/range.cc
  choice/risk.cc
  choice/rules.cc
  choice/sample.cc
  choice/sky.cc
  choice/smoothness.cc
  choice/spectrum_fit.cc
  choice/trial_solvers.cc
  choice/unit_image.cc
  core/cores.cc
  core/image.cc
  core/layout.cc
  core/names.cc
  core/spelling.cc
  models/backdrop.cc
  models/bead.cc
  models/blur.cc
  models/by_channel.cc
  models/custom.cc
  models/degradation.cc
  models/flows.cc
  models/microscopes.cc
  models/model.cc
  models/optics.cc
  models/psf_distillation.cc
  models/psf_preparation.cc
  models/psf_rendering.cc
  models/registry.cc
  models/stencil.cc
  models/stencil_map.cc
  models/varying_blur.cc
  restore/diagnostics.cc
  restore/engine.cc
  restore/guard.cc
  restore/residual.cc
  restore/restore.cc
  restore/scene.cc
  restore/sharing.cc
  restore/statistics_check.cc
  restore/statistics_file.cc
  restore/tile_solver.cc
  restore/tiling.cc
  restore/trainer.cc
  restore/validation.cc
  restore/version.cc
  simulation/noise.cc
  simulation/quality.cc
  simulation/test_scene.cc
  solver/admm.cc
  solver/checkpoint_store.cc
  solver/correction_loop.cc
  solver/curvature_memory.cc
  solver/edge_preconditioner.cc
  solver/inner_descent.cc
  solver/journal.cc
  solver/lanes.cc
  solver/objective.cc
  solver/part_solver.cc
  solver/primal_dual.cc
  solver/quasi_newton.cc
  solver/secant_corrector.cc
  solver/secants.cc
  terms/experts.cc
  terms/photon_counts.cc
  terms/prior.cc
  terms/terms.cc)
add_library(recorrect::engine ALIAS recorrect_engine)
recorrect_target(recorrect_engine)
target_include_directories(recorrect_engine PUBLIC
  "$<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>")
target_compile_features(recorrect_engine PUBLIC cxx_std_20)
# GCC vectorises few of the host-side loops at -O2 unless asked.
target_compile_options(recorrect_engine PRIVATE "$<$<CONFIG:Dev>:-O2>" -ftree-vectorize -fno-math-errno
  -fno-trapping-math)
# The trained weights, as a list of characters.
file(READ terms/photographs.prior weights HEX)
string(REGEX REPLACE "(..)" "'\\\\x\\1'," weights "${weights}")
file(CONFIGURE OUTPUT photographs.inc CONTENT "${weights}")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS terms/photographs.prior)
target_include_directories(recorrect_engine PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
set_property(SOURCE restore/version.cc
  PROPERTY COMPILE_DEFINITIONS RECORRECT_VERSION="${PROJECT_VERSION}")
target_link_libraries(recorrect_engine
  PUBLIC absl::status absl::statusor
  PRIVATE absl::function_ref absl::strings absl::str_format Threads::Threads ZLIB::ZLIB "$<BUILD_INTERFACE:Eigen3::Eigen>")

add_subdirectory(backend/cpu)
add_subdirectory(backend/cuda)
add_subdirectory(inverse)
