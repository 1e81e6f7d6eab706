# The hook runs the project's own tools, so it cannot disagree with CI about their versions.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import layers
        entry: make lint
        language: system
        files: \.(pyi?|ipynb|toml)$
        pass_filenames: false
