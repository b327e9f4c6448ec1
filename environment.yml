# The same requirements as pyproject.toml. This file has not been tested with conda.
name: bmem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3,<2
  - babel>=2.19.0
  - charset-normalizer>=3.4
  - cloudpickle>=3.1.3
  - h5netcdf>=1.6
  - jinja2>=3.1
  - lazy-loader>=0.6
  - loky>=3.7.0
  - matplotlib>=3.9
  - numba>=0.68
  - numpy>=2.0
  - openpyxl>=3.1.5
  - pandas>=3.0
  - pyarrow>=17
  - pymc>=6.5,<7
  - pytensor>=3.4,<4
  - rich>=13.7
  - scipy>=1.14
  - threadpoolctl>=3.8.0
  - xarray>=2026.1
  - h5py
  - pip
  - pip:
      - -e .
