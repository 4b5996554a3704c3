# `make docs` builds the manual into site/. Neither building it nor reading it needs a network.
site_name: rl-roe
site_description: Estimate a whole physical field in real time from a handful of sensors
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/waves
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight, toc.integrate]
extra_css: [site/style.css]
extra:
  homepage: index.html
  polyfills: [site/iframe-worker.js]  # under this name it keeps the offline plugin from fetching one
hooks: [docs/site/maths.py, docs/site/repository.py]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            preload_modules: [data]
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub makes anchors
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.betterem
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - Start here:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Which estimator to pick: choosing.md
      - Glossary: glossary.md
  - How-to guides:
      - Your data:
          - data-files.md
          - sensors.md
          - outputs.md
          - records.md
          - faults.md
          - moving-sensors.md
          - turbulence.md
      - Training:
          - training.md
          - studies.md
          - scaling.md
      - Using an estimator:
          - readings.md
          - calibration.md
          - deployment.md
          - exports.md
          - fmu.md
          - microcontroller.md
      - Extending it:
          - own-estimator.md
          - policies.md
          - environment.md
  - Gallery:
      - Overview: gallery/index.md
      - gallery/battery.md
      - gallery/turbulence.md
      - gallery/wake.md
      - gallery/chaos.md
      - gallery/weather.md
      - gallery/faults.md
      - gallery/closed-loop.md
      - gallery/own-estimator.md
      - gallery/own-policy.md
  - Method:
      - method.md
      - cylinder.md
  - Results:
      - results.md
      - benchmarks.md
      - paper.md
  - Reference:
      - api.md
      - formats.md
      - architecture.md
