site_name: pypsa-nonconvex-pricing
site_description: Nodal prices and uplift for PyPSA networks with unit commitment
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start: index.md
  - Pricing:
      - Choosing a rule: rules.md
      - Settlement: settlement.md
      - What is written: attributes.md
      - Audits: audits.md
      - Coupling constraints: constraints.md
  - Market designs:
      - Zonal or nodal: zones.md
      - Reserves: reserves.md
  - Your workflow:
      - Live, saved and rebuilt models: models.md
      - Rolling horizon: horizon.md
      - PyPSA-Eur: pypsa-eur.md
      - Older files: older-files.md
      - Features: features.md
  - Showing:
      - Plots: plots.md
      - The report: report.md
  - Background:
      - The maths: maths.md
      - Validation: validation.md
      - Example networks: examples.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - Command line: command-line.md
      - Changes: changes.md
      - Architecture: architecture.md
