site_name: uav-beam-env
site_description: A Gymnasium benchmark for mmWave UAV beam management
use_directory_urls: false  # The site also opens from disk.
hooks: [docs/theme/hooks.py]
exclude_docs: |
  /theme/*.py
  __pycache__/
not_in_nav: /source/**
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, examples, uav_beam_env]

nav:
  - Start:
      - Overview: index.md
      - frame.md
      - tutorial.md
      - glossary.md
  - Pick a task:
      - environment.md
      - tracking.md
      - steering.md
      - trajectory.md
  - Bring your method:
      - training.md
      - agents.md
      - selectors.md
      - precoders.md
  - Choose the scenario:
      - radio.md
      - real-data.md
  - Measure and publish:
      - benchmarking.md
      - publishing.md
      - datasets.md
  - Our results:
      - results.md
      - speed.md
  - Reference:
      - model.md
      - configuration.md
      - commands.md
      - api.md
  - The project:
      - contributing.md
      - changelog.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # It would load from another host. Pygments colours the code instead.
  navigation_depth: 3
  search_index_only: true  # MkDocs' own search needs a server. theme/search.js does not.
extra_css: [theme/pygments.css, theme/extra.css]
extra_javascript: [theme/search.js]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      # GitHub's anchors, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            extensions: [docs/theme/defaults.py]
            filters:  # Leave out what is private, and the inner steps of `Config` and `Result`.
              - "!^_"
              - "!^(names|model_.*|following|sweeps_every_frame|has_own_codewords)$"
              - "!^(task|difference_key|measured|shown|budget|footnotes|cautions|heading)$"
            heading_level: 3
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
