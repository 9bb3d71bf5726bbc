# Build with `make docs`. It links README.md, docs/ and results/ into docs_dir as they lie in the
# repository, so that one relative link works both there and in the site.
site_name: dprobgd
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [docs/site_hooks.py]

exclude_docs: |
  *.py
  __pycache__/
  /results/**/store/
  /results/**/runs/
  /results/**/trials.csv
not_in_nav: /results/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from other hosts.
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]

plugins:
  - search:
      # Also split at dots and brackets, so that `statement` finds `analysis.statement()`.
      separator: '[\s\-,:=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Anchors keep letters such as ε, as a repository browser's do.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Home: README.md
  - Tutorials:
      - docs/tutorials/wages.md
      - docs/tutorials/replications.md
  - How-to guides:
      - docs/how-to/plan.md
      - docs/how-to/budget.md
      - docs/how-to/tables.md
      - docs/how-to/large-tables.md
      - docs/how-to/reproduce.md
      - docs/how-to/figures.md
      - docs/how-to/sweeps.md
      - docs/how-to/own-method.md
      - docs/how-to/contribute.md
  - Reference:
      - docs/reference/glossary.md
      - docs/reference/public-names.md
      - docs/reference/analysis.md
      - docs/reference/formulas.md
      - docs/reference/models.md
      - docs/reference/cautions.md
      - docs/reference/estimators.md
      - The command: docs/reference/command.md
      - docs/reference/files.md
      - docs/reference/model-file.md
      - docs/reference/budget-file.md
      - docs/reference/api.md
      - docs/reference/algorithms.md
      - docs/reference/configs.md
      - docs/reference/results.md
      - docs/reference/benchmark.md
      - docs/reference/performance.md
  - Explanation:
      - docs/explanation/epsilon.md
      - docs/explanation/privacy.md
      - docs/explanation/method.md
      - docs/explanation/paper.md
      - docs/explanation/methods.md
      - docs/explanation/choosing.md
  - Changelog: CHANGELOG.md
