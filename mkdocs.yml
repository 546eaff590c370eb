site_name: stream-mil
site_description: A streaming discretizer for river, Kafka and files
site_dir: build/site
use_directory_urls: false # So that the pages also open from disk

nav:
  - Home: index.md
  - Use:
      - tutorial.md
      - frames.md
      - river.md
      - files.md
      - worker.md
      - messages.md
      - groups.md
      - schemes.md
  - Operate:
      - operations.md
      - security.md
      - deployment.md
  - Understand:
      - algorithm.md
      - evidence.md
      - performance.md
      - faults.md
  - Reference:
      - api.md
      - scheme-format.md
      - glossary.md
  - Contribute:
      - contributing.md
      - architecture.md

theme:
  name: material
  font: false # The reader's own fonts, so that the site asks nothing of another host
  features: [content.code.copy, navigation.sections]

hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - footnotes
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/site_hooks.py:DefaultValues]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
