# Untried with conda itself. A test checks that it agrees with pyproject.toml.
name: markov-poisoning
channels: [conda-forge, bioconda]
dependencies:
  - python>=3.11
  - charset-normalizer>=3.4
  - jinja2>=3.1
  - joblib>=1.4
  - matplotlib>=3.10
  - numba>=0.61
  - numpy>=2.1
  - pandas>=2.2.2
  - pillow>=10
  - pyarrow>=18
  - pydantic>=2.11
  - python-calamine>=0.4
  - pyyaml>=6
  - scipy>=1.15
  - snakemake>=9.27,<10
  - tqdm>=4.66
  - typer>=0.18
  - tzdata>=2024.1
  - pip
  - pip: ["--editable=."]
