site_name: bmem
theme:
  name: mkdocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Home: index.md
  - Using bmem:
      - models.md
      - noise.md
      - forecasting.md
      - results.md
      - calendar.md
      - events.md
      - comparison.md
      - pymc.md
      - files.md
      - command-line.md
      - many-series.md
      - migrating.md
  - Methods:
      - methods/choosing.md
      - methods/gross-errors.md
      - methods/filters.md
      - methods/score-driven.md
      - methods/estimators.md
  - Evidence:
      - accuracy.md
      - performance.md
      - Reproductions:
          - reproductions/index.md
          - reproductions/wang.md
          - reproductions/tan_filtering.md
          - reproductions/tan_scale.md
          - reproductions/tan_regression.md
          - reproductions/crevits_croux.md
          - reproductions/harvey_luati.md
  - architecture.md
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members: false
            members_order: source
            merge_init_into_class: true
