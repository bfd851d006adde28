# `make docs` builds this site into build/site. docs/site/hooks.py adds the pages that are not in docs/.
site_name: psmlab
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  *.pyc
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra:
  generator: false

markdown_extensions:
  - def_list
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_", "!^model_config$", "!^law$", "!^(execute_scene|measure_scene|record_scene|save_scene_run)$"]
            signature_crossrefs: true
            show_labels: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_source: false
            show_bases: false
            line_length: 90

nav:
  - Manual:
      - Overview: index.md
      - Get started: [install.md, tutorial.md, glossary.md]
      - Track a path: [workflow.md, scenarios.md, views.md, planning.md]
      - Write and tune a controller: [controllers.md, tuning.md, predictive.md, contact.md]
      - Model your own arm: [identification.md, calibration.md]
      - Drive a real arm: [hardware.md, first-run.md, software-in-the-loop.md]
      - The master arm: [mtm.md, gravity.md, teleoperation.md, force-feedback.md, real-master.md]
      - Several arms and cameras: [scenes.md, cart.md, cameras.md]
      - Grasp and learn: [grasping.md, tutorial-pegs.md, own-task.md, learning.md, demonstrations.md]
      - Look things up: [model.md, drives.md, formats.md, papers.md, figures.md]
      - Change psmlab: [contributing.md, architecture.md, development.md]
