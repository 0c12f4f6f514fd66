# pip installs no system packages. Say at once, and in one message, what is missing.

set(missing)
function(recorrect_look_for package)
  find_file(found NAMES ${ARGN} PATH_SUFFIXES include NO_CACHE)
  # A conda build, like a cross build, keeps its programs apart from its headers.
  if(NOT found)
    find_program(found NAMES ${ARGN} NO_CACHE)
  endif()
  if(NOT found)
    set(missing "${missing} ${package}" PARENT_SCOPE)
  endif()
endfunction()

recorrect_look_for(libabsl-dev absl/status/statusor.h)
recorrect_look_for(libcfitsio-dev fitsio.h)
recorrect_look_for(libcli11-dev CLI/CLI.hpp)
recorrect_look_for(libcurl4-openssl-dev curl/curl.h)
recorrect_look_for(libeigen3-dev eigen3/Eigen/Core Eigen/Core)
recorrect_look_for(libgrpc++-dev grpcpp/grpcpp.h)
recorrect_look_for(libhwy-dev hwy/highway.h)
recorrect_look_for(libjpeg-dev jpeglib.h)
recorrect_look_for(libpng-dev png.h)
recorrect_look_for(libpq-dev postgresql/libpq-fe.h libpq-fe.h)
recorrect_look_for(libprotobuf-dev google/protobuf/message.h)
recorrect_look_for(libpugixml-dev pugixml.hpp)
recorrect_look_for(libsqlite3-dev sqlite3.h)
recorrect_look_for(libssl-dev openssl/evp.h)
recorrect_look_for(libtiff-dev tiffio.h)
recorrect_look_for(libxxhash-dev xxhash.h)
recorrect_look_for(nlohmann-json3-dev nlohmann/json.hpp)
recorrect_look_for(pkg-config pkg-config pkgconf)
recorrect_look_for(prometheus-cpp-dev prometheus/exposer.h)
recorrect_look_for(protobuf-compiler-grpc grpc_cpp_plugin)
recorrect_look_for(zlib1g-dev zlib.h)
find_package(Python QUIET COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  string(APPEND missing " python3-dev")
endif()

if(missing)
  message(FATAL_ERROR
    "Building recorrect from source needs development packages that were not found. "
    "On Debian, run this and try again:\n"
    "  sudo apt-get install${missing}\n"
    "Elsewhere, scripts/conda-forge/build.txt lists their equivalents. "
    "A wheel from `make wheel` needs none of them.")
endif()
