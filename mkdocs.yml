site_name: tadist
site_dir: build/site
use_directory_urls: false # so that the pages also open from a folder, without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site/hooks.py]

# This theme ships its own fonts and scripts. Only highlight.js would come from the network.
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site/style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "!^storage$", "!^objects$"]
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Learning tadist:
      - Tutorial: tutorial.md
      - recipes.md
      - glossary.md
  - Models:
      - models.md
      - tables.md
      - builders.md
      - formats.md
      - large-models.md
  - Solving:
      - results.md
      - total.md
      - horizon.md
      - constraints.md
      - sweeps.md
      - sample-paths.md
      - logs.md
      - simulators.md
      - live-systems.md
      - runs.md
      - clusters.md
      - deployment.md
  - Reference:
      - command-line.md
      - python.md
      - api.md
      - benchmarks.md
  - How it works:
      - method.md
      - algorithm-3.md
      - evaluators.md
      - learning.md
      - certificate.md
      - architecture.md
