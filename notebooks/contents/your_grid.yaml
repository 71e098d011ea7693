# `make notebooks` writes this.
cells:
  b4006166b5: []
  28c7c71590: []
  945c141c2d: [readings]
  33503500d8: []
  cb2bb24bba: []
  3fcd649655: [causes]
  d24bebcfd0: [suspects]
  b059b43e6f: [suspect_map]
  1eedbde15b: [planted-meters]
  d28f2b29d2: [voltage_profile]
  38057c174a: [drill]
  dff7397bf4: [false-alarms, error-bars]
  34dcac02b4: [feeder_map]
  0a34a1cc04: []
  24509da2b0: [one_more_meter]
  1f03f4bb28: [feeder-error-bars]
  10fd611b54: []
  5a8ea4b4a8: [gaps]
  29122eed87: []
  1754a82d04: []
  fac5b843cc: []
  85a25e4783: []
experiments: [ed333b2ae8, b0c069bf77, 1cd178ef86]
files: [branches.csv, buses.csv, causes.csv, claims.json, figures/drill.pdf, figures/drill.png,
  figures/feeder_map.pdf, figures/feeder_map.png, figures/one_more_meter.pdf, figures/one_more_meter.png,
  figures/suspect_map.pdf, figures/suspect_map.png, figures/voltage_profile.pdf, figures/voltage_profile.png,
  measurements.csv, report.html, tables/causes.csv, tables/drill.csv, tables/feeder_map.csv,
  tables/gaps.csv, tables/one_more_meter.csv, tables/readings.csv, tables/suspect_map.csv, tables/suspects.csv,
  tables/voltage_profile.csv]
