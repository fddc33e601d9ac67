site_name: des_chem
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Tutorial: index.md
  - Concepts: concepts.md
  - Modelling:
      - Reactions and expressions: reactions.md
      - Delays and lifetimes: delays.md
      - Branches, queues and bursts: routing.md
      - Time-dependent rates: time.md
      - Triggers: triggers.md
      - Continuous variables: variables.md
      - The clock contract: clocks.md
      - Composing: composing.md
      - Graphs: graphs.md
      - Examples: examples.md
  - Running:
      - Ensembles and clusters: ensembles.md
      - Which method when: choosing.md
      - Tau-leaping: leaping.md
      - The mean field: mean-field.md
      - Snapshots and branching: snapshots.md
      - Results: results.md
      - Model files: files.md
      - Archives and BioNetGen: archives.md
      - Command line: command-line.md
  - Questions:
      - Sensitivities: sensitivity.md
      - The master equation: master-equation.md
      - Fitting to data: fitting.md
      - Approximate Bayesian computation: abc.md
  - Teaching:
      - Visible clocks: teaching.md
      - The paper's methods: methods.md
  - Trust:
      - Verification: verification.md
      - The SBML test suite: sbml-suite.md
      - Performance: performance.md
      - Limits: limits.md
  - Architecture: architecture.md
  - Reference: reference.md
