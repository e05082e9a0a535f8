site_name: jaxgran
theme:
  name: readthedocs
  highlightjs: false
strict: true
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            docstring_section_style: list
nav:
  - index.md
  - container.md
  - calibration.md
  - fitting.md
  - series.md
  - loss.md
  - tables.md
  - lammps.md
  - snapshots.md
  - tracks.md
  - collisions.md
  - shear.md
  - gradients.md
  - sweeps.md
  - accelerators.md
  - boxes.md
  - simulation.md
  - theory.md
  - beyond.md
  - accuracy.md
  - performance.md
  - limits.md
  - api.md
  - architecture.md
  - compatibility.md
