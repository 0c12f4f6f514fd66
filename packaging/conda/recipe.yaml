# The Python package and the three programs, without the CUDA module. From the project's root:
#   rattler-build build --recipe packaging/conda --channel conda-forge --output-dir dist/conda
package:
  name: recorrect
  version: 0.2.0

source:
  path: ../..

build:
  number: 0
  skip: not linux
  script:
    - export CMAKE_ARGS="$CMAKE_ARGS -DRECORRECT_CUDA=OFF"
    - $PYTHON -m pip install . --no-deps --no-build-isolation --verbose

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ compiler('cxx') }}
    - ${{ stdlib('c') }}
    - cmake >=3.25
    - ninja
    - pkg-config
  host:
    - cfitsio 4.*
    - cli11 2.*
    - eigen 5.*
    - libabseil
    - libcurl
    - libgrpc 1.83.*
    - libhwy 1.4.*
    - libjpeg-turbo
    - libpng
    - libpq
    - libprotobuf
    - libsqlite
    - libtiff >=4.5
    - nanobind >=2.12,<4
    - nlohmann_json 3.*
    - openssl
    - pip
    - prometheus-cpp 1.*
    - pugixml
    - python
    - scikit-build-core >=1.1,<2
    - xxhash
    - zlib
  run:
    - numpy >=1.23
    - python

tests:
  - python:
      imports: [recorrect]
      pip_check: true
  - script:
      - recorrect doctor --size 64
      - RECORRECT_BIN_DIR=$PREFIX/bin RECORRECT_DEMO_DIR=demo bash scripts/demo.sh
    files:
      source: [scripts/demo.sh]

about:
  summary: Restores images that went through a known nonlinear degradation
  license: MIT
  license_file: LICENSE
