# What the programs share. The only target that sees CLI11.
find_package(CLI11 CONFIG REQUIRED)
add_library(recorrect_program STATIC
  arguments.cc engine_flags.cc flags.cc heap.cc help.cc log.cc printable.cc server_flags.cc)
recorrect_target(recorrect_program)
recorrect_cold(recorrect_program)
target_link_libraries(recorrect_program PUBLIC recorrect_wire PRIVATE absl::str_format CLI11::CLI11)

find_package(prometheus-cpp CONFIG REQUIRED GLOBAL)
add_library(recorrect_metrics_endpoint STATIC metrics_endpoint.cc)
recorrect_target(recorrect_metrics_endpoint)
target_link_libraries(recorrect_metrics_endpoint
  PUBLIC prometheus-cpp::core absl::statusor
  PRIVATE prometheus-cpp::pull recorrect_wire)
