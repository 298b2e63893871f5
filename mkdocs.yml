site_name: rotjax
site_description: Fast, exact and differentiable averaging of 3D rotations in JAX
site_dir: build/site
use_directory_urls: false # so that the pages open from disk
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # which would be fetched
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
exclude_docs: |
  site/*.py
  __pycache__/

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/defaults.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }

nav:
  - Tutorial: index.md
  - Tasks:
      - choosing.md
      - sequences.md
      - files.md
      - crystals.md
      - graphs.md
      - graph-recipes.md
      - fusing.md
      - uncertainty.md
      - derivatives.md
      - training.md
      - scale.md
      - devices.md
      - migrating.md
      - examples.md
  - Reference:
      - conventions.md
      - api.md
      - Functions: # docs/site/hooks.py makes a page for each module that is named here
          - rotjax: reference/rotjax.md
          - rotjax.quat: reference/rotjax.quat.md
          - rotjax.rigid: reference/rotjax.rigid.md
          - rotjax.symmetry: reference/rotjax.symmetry.md
          - rotjax.graph: reference/rotjax.graph.md
          - rotjax.fisher: reference/rotjax.fisher.md
          - rotjax.igso3: reference/rotjax.igso3.md
          - rotjax.online: reference/rotjax.online.md
          - rotjax.optim: reference/rotjax.optim.md
          - rotjax.io: reference/rotjax.io.md
          - rotjax.plot: reference/rotjax.plot.md
      - performance.md
      - accuracy.md
      - papers.md
      - architecture.md
