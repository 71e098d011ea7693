# For conda and Binder. The dependencies are in pyproject.toml, their versions in constraints.txt.
name: state-estimation-papers
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[lab]
