site_name: dsac-fem
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [style.css]
use_directory_urls: false
markdown_extensions: [pymdownx.superfences]
hooks: [scripts/mathml.py]
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
nav:
  - Overview: index.md
  - Installing: install.md
  - A first run: first-run.md
  - Case files: case-files.md
  - Physical units: units.md
  - Meshes: meshes.md
  - The adaptive mesh: adaptive-mesh.md
  - Grain growth: grains.md
  - From a map to a film: maps.md
  - Dendrites: dendrites.md
  - Commands and results: commands.md
  - Python: python.md
  - Analysing results: analysis.md
  - Method and guarantees: method.md
  - API reference: api.md
  - Gallery: gallery.md
  - Validation: validation.md
  - Performance: performance.md
  - Clusters and restarts: clusters.md
  - Troubleshooting: troubleshooting.md
  - Contributing: contributing.md
