# `mkdocs serve` shows the manual, and `mkdocs build` writes it to build/site. Neither needs a network.
site_name: hsphr
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages also open from a disk
exclude_docs: "*.py"
hooks: [.ci/site_hooks.py]
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another host
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_root_heading: true
            show_source: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Tutorials:
      - tutorial/first-measurement.md
      - tutorial/a-day-on-the-bench.md # these three are the notebooks in examples/
      - tutorial/your-own-data.md
      - tutorial/your-own-method.md
  - How to:
      - how-to/set-up-a-bench.md
      - how-to/live-page.md
      - how-to/calibrate.md
      - how-to/acquire.md
      - how-to/time-series.md
      - how-to/import.md
      - how-to/reconstruct.md
      - how-to/large-fields.md
      - how-to/view.md
      - how-to/measure.md
      - how-to/your-own-method.md
      - how-to/add-a-driver.md
      - how-to/troubleshooting.md
      - Contribute: CONTRIBUTING.md
  - Explanation:
      - explanation/forward-model.md
      - explanation/calibration.md
      - explanation/default-method.md
      - explanation/trust.md
      - explanation/published-method.md
      - explanation/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/python.md
      - reference/bench-file.md
      - reference/devices.md
      - reference/simulator.md
      - File formats:
          - reference/formats/arrays.md
          - reference/formats/capture.md
          - reference/formats/calibration.md
          - reference/formats/result.md
          - reference/formats/tables.md
      - Benchmarks:
          - reference/benchmarks/README.md
          - reference/benchmarks/solvers.md
          - reference/benchmarks/calibration.md
          - reference/benchmarks/acquisition.md
          - reference/benchmarks/analysis.md
