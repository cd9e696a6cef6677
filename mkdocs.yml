# The manual as a site: `make docs`. The hooks add the home page, the generated references and the navigation.
site_name: tickcast
site_description: Streaming density forecasts and Value at Risk
site_dir: build/docs
use_directory_urls: false  # so that the pages also open from disk
strict: true
exclude_docs: /_site/
hooks: [docs/_site/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false  # the reader's own fonts, so that a page fetches nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub makes
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.editable]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # tests/test_docstrings.py checks the parameters
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
