# The same requirements as pyproject.toml. This file has not been tested with conda.
name: bmem
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - arviz>=1.3,<2
  - arviz-stats>=1.3,<2
  - babel>=2.19.0
  - charset-normalizer>=3.4
  - cloudpickle>=3.1.3
  - h5netcdf>=1.6
  - holidays>=0.111
  - jinja2>=3.1
  - lazy-loader>=0.6
  - llvmlite>=0.50
  - loky>=3.7.0
  - matplotlib>=3.9
  - narwhals>=2.0
  - numba>=0.68,<0.69
  - numpy>=2.0
  - openpyxl>=3.1.5
  - pandas>=3.0
  - plotly>=6.0
  - pyarrow>=17
  - pymc>=6.5,<7
  - pytensor>=3.4,<4
  - python-calamine>=0.11
  - python-dateutil>=2.9
  - rich>=13.7
  - scipy>=1.14
  - threadpoolctl>=3.8.0
  - xarray>=2026.1
  - h5py
  - pip
  - pip:
      - -e .
