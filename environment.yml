# A test checks that this agrees with pyproject.toml. pip adds Snakemake, which conda-forge lacks.
name: markov-poisoning
channels: [conda-forge]
dependencies:
  - python>=3.11
  - charset-normalizer>=3.4
  - filelock>=3.13
  - jinja2>=3.1
  - joblib>=1.4
  - matplotlib>=3.10.7
  - numba>=0.61
  - numpy>=2.1
  - openpyxl>=3.1
  - pandas>=2.2.2
  - pillow>=10
  - pyarrow>=18
  - pydantic>=2.11
  - python-calamine>=0.4
  - pyyaml>=6
  - scipy>=1.16.1
  - tqdm>=4.66
  - typer>=0.18
  - tzdata>=2024.1
  - pip
  - pip: ["--editable=."]
