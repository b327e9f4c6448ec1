site_name: bmem
theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
watch: [notebooks]
markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Home: index.md
  - installation.md
  - Tutorials:
      - tutorials/1-first-posterior.md
      - tutorials/2-slabs-and-breakdown.md
      - tutorials/3-spikes-shifts-forecasts.md
      - tutorials/4-comparing-methods.md
      - tutorials/5-your-own-pymc-model.md
      - tutorials/6-daily-data-and-holidays.md
      - tutorials/7-small-counts.md
      - tutorials/8-a-known-event.md
      - tutorials/9-through-2020.md
  - Guides:
      - models.md
      - noise.md
      - forecasting.md
      - results.md
      - calendar.md
      - events.md
      - impact.md
      - adjust.md
      - comparison.md
      - pymc.md
      - files.md
      - many-series.md
      - migrating.md
  - Methods:
      - the-model.md
      - methods/choosing.md
      - methods/gross-errors.md
      - methods/filters.md
      - methods/score-driven.md
      - methods/estimators.md
      - methods/derivations.md
  - Reference:
      - api.md
      - command-line.md
      - warnings.md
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
      - bibliography.md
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
