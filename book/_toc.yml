format: jb-book
root: index
parts:
  - caption: Start here
    chapters:
      - file: notation
  - caption: The five papers
    chapters:
      - file: chapters/linear_bad_data
      - file: chapters/nonlinear_bad_data
      - file: chapters/multiple_snapshots
      - file: chapters/composed_error
      - file: chapters/state_and_time
  - caption: In practice
    chapters:
      - file: chapters/your_grid
      - file: chapters/comparison
  - caption: Evidence
    chapters:
      - file: claims
      - file: status
      - file: bibliography
  - caption: Manual
    chapters:
      - file: manual/rerunning
      - file: manual/command_line
      - file: manual/estimating
      - file: manual/files
      - file: manual/clusters
      - file: manual/api
      - file: manual/benchmarks
      - file: manual/contributing
