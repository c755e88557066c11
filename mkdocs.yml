site_name: skott-ray
site_description: How should this budget be split, and what should each line item bid?
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]

hooks: [scripts/site_math.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - index.md
  - glossary.md
  - For research:
      - tutorials/researcher.md
      - tutorials/tournament.md
      - spec.md
      - algorithms.md
      - rivals.md
      - comparison.md
      - markets.md
      - auctions.md
      - results.md
      - experiments.md
      - clusters.md
      - research.md
      - benchmarks.md
  - For an account:
      - tutorials/buyer.md
      - reports.md
      - accounts.md
      - planning.md
      - edits.md
      - response.md
      - uploads.md
  - For programmers:
      - python.md
      - reference.md
      - architecture.md
