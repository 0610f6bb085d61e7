site_name: es_linconga
site_description: Entropy Search for BoTorch, and a tuner that says how sure it is
site_dir: output/site
use_directory_urls: false  # so that the site also opens from disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [style.css]
hooks: [experiments/manual/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_", "!^study$", "!^subject$"]
            members_order: source
            merge_init_into_class: true
            docstring_options:
              ignore_init_summary: true
              returns_multiple_items: false
              returns_named_value: false
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension  # formulas become MathML, which browsers draw by themselves
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Start: index.md
  - Tasks:
      - botorch.md
      - tuning.md
      - by-hand.md
      - spreadsheets.md
      - explaining.md
      - taste.md
      - blocks.md
      - plates.md
      - objectives.md
      - gaussian.md
      - reproduction.md
  - Going further:
      - assessment.md
      - constraints.md
      - training.md
      - optuna.md
      - ax.md
      - scikit-learn.md
      - minimize.md
      - limits.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/entropy-search.md
      - benchmarks/tuning.md
      - benchmarks/speed.md
      - benchmarks/assessment.md
      - benchmarks/insights.md
      - benchmarks/results.md
      - benchmarks/constraints.md
      - benchmarks/objectives.md
      - benchmarks/training.md
      - benchmarks/botorch.md
      - benchmarks/gaussian.md
  - Reference:
      - reference/index.md
      - reference/optimizer.md
      - reference/answers.md
      - reference/integrations.md
      - reference/acquisition.md
      - reference/gaussian.md
      - reference/plotting.md
      - reference/saved-files.md
  - How it works:
      - posterior.md
      - search.md
      - method.md
      - architecture.md
  - The project:
      - contributing.md
      - changelog.md
