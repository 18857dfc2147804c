# `make docs` builds the manual into site/. `.venv/bin/mkdocs serve` shows it with a working search.
site_name: stefan-eqx
site_description: Direct and inverse Stefan problems in JAX and Equinox
use_directory_urls: false # so that site/index.html opens without a server
exclude_docs: /theme/
hooks: [docs/theme/hooks.py]

theme:
  name: material
  custom_dir: docs/theme/overrides
  font: false # so that nothing is fetched from the network
  icon: {logo: material/snowflake}
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
extra_css: [manual.css]

nav:
  - Home: index.md
  - Guides:
      - guides/reproduce.md
      - guides/new-method.md
      - guides/experiment.md
  - Stating a problem:
      - problem-format.md
      - materials.md
      - closed-fronts.md
      - readings.md
      - forecasts.md
      - examples/README.md
  - Solving it:
      - command-line.md
      - api.md
      - method.md
      - networks.md
  - Trusting the answer:
      - verdict.md
      - error-bars.md
      - accuracy.md
  - Running a study:
      - workflow.md
      - config/README.md
      - results/README.md
      - cluster.md
  - Comparing methods:
      - own-solver.md
      - benchmark.md
      - examples/baselines/README.md
      - examples/researcher/README.md
  - The paper:
      - Recorded results: results.md
      - reproduction.md
  - The project:
      - glossary.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            allow_inspection: false # The sources are parsed, and never imported.
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_", "!^failure$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
