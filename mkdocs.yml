site_name: dpgm_ppl
theme: readthedocs
use_directory_urls: false # so that the pages open from a disk
hooks: [docs/site.py]
exclude_docs: |
  /site.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: [from_indices, is_observed, node_index, num_nodes, num_snapshots, num_links, shape]
            members_order: source
            filters: ["!^_"]
            docstring_options: { warnings: false }
nav:
  - Home: index.md
  - tutorial.md
  - Fitting: [data.md, specification.md, covariates.md, kinds.md, own-models.md, other-packages.md, scaling.md]
  - Results: [diagnostics.md, mixing.md, groups.md, prediction.md, checks.md, simulation.md, comparing.md]
  - Background: [model.md, glossary.md, rivals.md, benchmarks.md, paper-model.md, reproduction.md]
  - Look-up: [reference.md, api.md, saved-format.md, CHANGELOG.md]
  - Development: [CONTRIBUTING.md, architecture.md]
