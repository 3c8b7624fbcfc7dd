site_name: bayestsm
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
hooks: [scripts/docs_math.py, scripts/docs_notebooks.py]
watch: [notebooks]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  # scripts/docs_notebooks.py adds the notebooks to this section.
  - Tutorial:
      - tutorial.md
  - choosing.md
  - Data formats: data.md
  - Models:
      - afns-garch.md
      - nelson-siegel.md
      - stochastic-volatility.md
      - shadow-rate.md
      - vasicek.md
      - affine.md
      - Term premia and ACM: term-premia.md
      - surveys.md
      - macro.md
      - real-yields.md
      - multi-curve.md
      - short-rate.md
      - garch.md
  - Estimating:
      - inference.md
      - grades.md
      - intervals.md
      - EMM: emm.md
      - diagnostics.md
      - calibration.md
      - simulation.md
  - Using a fit:
      - results.md
      - forecasts.md
      - backtests.md
  - Evidence:
      - reproductions.md
      - benchmarks.md
      - alternatives.md
  - Reference:
      - command.md
      - api.md
      - format.md
      - ops.md
      - adding-a-model.md
      - architecture.md
      - bibliography.md
