# Read by docs/build.py, which gives the folders.
site_name: longhippo
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - toc:
      slugify: !!python/name:docs.reference.anchor
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - README.md
  - Guide: [docs/install.md, docs/first-study.md, docs/results.md, docs/review.md, docs/group.md, docs/ongoing-study.md]
  - Reference:
      - docs/commands.md
      - docs/input.md
      - docs/outputs.md
      - docs/quality.md
      - docs/structures.md
      - docs/methods.md
      - docs/tools.md
      - docs/models.md
      - longhippo/models/MODEL_CARD.md
      - docs/cluster.md
      - docs/python.md
      - docs/upgrading.md
      - docs/references.md
  - Validation:
      - docs/validation.md
      - benchmarks/README.md
      - benchmarks/dbm/README.md
      - benchmarks/segmentation/README.md
      - benchmarks/preprocess/README.md
      - benchmarks/group/README.md
      - benchmarks/papers/README.md
      - benchmarks/speed/README.md
  - Developing: [CONTRIBUTING.md, docs/code.md]
