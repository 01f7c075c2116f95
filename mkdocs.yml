site_name: vrnngp
site_description: Which of many measured variables drive an outcome, and how sure that is
use_directory_urls: false  # so that site/index.html opens without a server

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - index.md
  - Using it: [data.md, files.md, outcomes.md, drivers.md, specs.md, saving.md, scaling.md, cli.md]
  - Looking up: [settings.md, api.md]
  - Background: [method.md, benchmarks.md, architecture.md]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "!^tree_"]
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
