site_name: gpu-pricing
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - docs/hooks.py
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_source: false
            show_root_heading: true
            members_order: source
            filters: ["!^_", "!^prepare$"]
nav:
  - index.md
  - Tutorials: [tutorials/pricing.md, tutorials/planning.md, tutorials/measuring.md]
  - Routing: [formats.md, files.md, cli.md]
  - Other problems:
      - problems/split_rebalancing.md
      - problems/store_fulfilment.md
      - problems/crowd_delivery.md
      - problems/express_backhaul.md
  - Solving: [modelling.md, solver.md, heuristics.md, lp.md, checkpoints.md, cluster.md]
  - Pricing: [pricing.md, resources.md, cspy.md, compilation.md, gpu.md]
  - Speed: [benchmarks.md, harness.md]
  - Background: [formulation.md, engine.md, architecture.md, testing.md, glossary.md]
  - API: [api/gpu_pricing.md, api/bpc.md, api/problems.md]
