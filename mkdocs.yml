site_name: sosfw
site_description: Sum-of-squares programming with block factor-width-two cones
theme:
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            docstring_section_style: list
nav:
  - Start:
      - index.md
      - first-proof.md
      - inequalities.md
  - Bound or minimise:
      - minimize.md
      - bounds.md
      - structure.md
      - cones.md
      - proofs.md
  - Analyse a system:
      - lyapunov.md
      - control.md
  - Write a program:
      - programs.md
      - moments.md
      - matrices.md
      - sweeps.md
      - migrating.md
  - Solve an SDP:
      - sdp.md
      - sdp-files.md
  - Reference:
      - status.md
      - command-line.md
      - limits.md
      - proof-files.md
      - performance.md
      - api.md
  - Contribute:
      - architecture.md
      - extending.md
      - backends.md
