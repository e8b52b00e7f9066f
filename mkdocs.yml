site_name: emilab
site_description: A laboratory for electromagnetic-induction sensing of buried metal
copyright: The emilab developers, under the MIT licence
# Pages are files, so that the site can be read from a disk as well as from a server.
use_directory_urls: false

theme:
  name: material
  font: false
  icon:
    logo: material/magnet
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

exclude_docs: tools/

extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorials:
      - Designing a layout: tutorial-layout.md
      - Validating a solver: tutorial-solver.md
      - Generating a data set: tutorial-dataset.md
      - Surveying a whole site: tutorial-towed.md
  - Simulating:
      - physics.md
      - instruments.md
      - hardware.md
      - Bodies of revolution: bodies.md
      - catalogue.md
      - ground.md
      - symbolic.md
  - Inverting and classifying:
      - inversion.md
      - wild-data.md
      - methods.md
      - least-squares.md
      - subspaces.md
      - sources.md
      - bell-beran.md
      - classification.md
      - surveys.md
      - calibration.md
  - Studies:
      - resolution.md
      - design.md
      - trade-offs.md
      - monte-carlo.md
      - round-trips.md
      - towed-sites.md
      - datasets.md
      - test-kit.md
      - pictures.md
      - cluster.md
  - Reference:
      - glossary.md
      - commands.md
      - scenarios.md
      - scenario-keys.md
      - api.md
      - survey-tables.md
      - tables.md
      - formats.md
      - limits.md
  - About:
      - validation.md
      - performance.md
      - contributing.md
      - references.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_sphinx]  # reads the `#:` comments above attributes
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            signature_crossrefs: true
            show_attribute_values: false
            show_source: false
