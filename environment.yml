# In a clone: conda env create -f environment.yml && conda activate bmem
# Conda supplies Python, and pip installs bmem with the requirements that pyproject.toml states.
name: bmem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12,<3.15
  - pip
  - pip:
      - -e .
