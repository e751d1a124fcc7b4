# `make docs` builds the site. Nothing in it may load from another host, so no web fonts.
site_name: Gridcast
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [manual/site.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

nav:
  - Overview: index.md
  - results.md
  - design.md
  - Guides:
      - guides/forecast-prices.md
      - guides/choose-a-battery.md
      - guides/home-assistant.md
      - guides/prefect-and-dask.md
  - Data:
      - data.md
      - aemo.md
      - store.md
  - Forecasts:
      - forecasting.md
      - rippr.md
  - One site:
      - dispatch.md
      - tariffs.md
  - Running:
      - scenarios.md
      - batches.md
      - deployments.md
      - connections.md
  - Studies:
      - community.md
      - feeder.md
      - grid.md
      - microgrids.md
      - peer-market.md
      - appliances.md
      - load-shifting.md
      - reserve.md
      - energy-hub.md
      - heat-store.md
  - Notebooks:
      - notebooks/start_here.md
      - notebooks/compare_models.md
      - notebooks/forecast_then_dispatch.md
      - notebooks/rippr.md
      - notebooks/neighbourhood.md
  - Reference:
      - reference/commands.md
      - reference/scenario-keys.md
      - reference/api.md
