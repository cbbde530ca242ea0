site_name: dsac-fem
theme: readthedocs
use_directory_urls: false
markdown_extensions: [pymdownx.superfences]
nav:
  - Overview: index.md
  - Installing: install.md
  - A first run: first-run.md
  - Case files: case-files.md
  - Physical units: units.md
  - Meshes: meshes.md
  - The adaptive mesh: adaptive-mesh.md
  - Commands and results: commands.md
  - Python: python.md
  - Analysing results: analysis.md
  - Method and guarantees: method.md
  - Gallery: gallery.md
  - Validation: validation.md
  - Performance: performance.md
  - Clusters and restarts: clusters.md
  - Troubleshooting: troubleshooting.md
  - Contributing: contributing.md
