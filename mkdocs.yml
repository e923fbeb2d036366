site_name: edgetwin
site_description: Plan 5G edge networks on a digital twin
strict: true
# Pages link to files, so that the site opens from disk without a server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [style.css]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/reproduce-the-paper.md
      - tutorials/test-my-method.md
      - tutorials/train-my-network.md
      - tutorials/plan-my-site.md
  - How-to guides:
      - how-to/scenario.md
      - how-to/choose-a-method.md
      - how-to/solve.md
      - how-to/handovers.md
      - how-to/measurements.md
      - how-to/radio-map.md
      - how-to/design-a-network.md
      - how-to/compare.md
      - how-to/train.md
      - how-to/python.md
      - how-to/sweeps.md
      - how-to/clusters.md
      - how-to/mlflow.md
      - how-to/contribute.md
  - Explanation:
      - explanation/model.md
      - explanation/paper.md
      - explanation/claims.md
      - explanation/wrong-reports.md
      - explanation/shared-channels.md
      - explanation/mobility.md
      - explanation/hardware.md
      - explanation/nr.md
      - explanation/real-network.md
      - explanation/methods.md
      - explanation/learning.md
      - explanation/pretrained.md
      - explanation/verification.md
      - architecture.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - reference/own-network.md
      - reference/files.md
      - reference/metrics.md
      - reference/environment.md
      - reference/performance.md
      - glossary.md
