format: jb-book
root: index
parts:
  - caption: Start here
    chapters:
      - file: chapters/primer
      - file: notation
  - caption: The five papers
    chapters:
      - file: chapters/linear_bad_data
        title: "Xu, Wang, Tang: the mixed ℓ₁ and ℓ₂ estimator"
      - file: chapters/nonlinear_bad_data
        title: "Xu, Wang, Tang: sparse recovery from nonlinear readings"
      - file: chapters/multiple_snapshots
        title: "Kibria, Kim, Raich: row-sparse errors over snapshots"
      - file: chapters/composed_error
        title: "Bretas, Bretas: the composed measurement error"
      - file: chapters/state_and_time
        title: "Wai, Scaglione: state and clocks together"
  - caption: In practice
    chapters:
      - file: chapters/your_grid
      - file: chapters/causes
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
      - file: manual/causes
      - file: manual/few_meters
      - file: manual/series
      - file: manual/files
      - file: manual/comparing
      - file: manual/clusters
      - file: manual/api
      - file: manual/benchmarks
      - file: manual/contributing
