# `make notebooks` writes this.
cells:
  80fa6fa73e: []
  b72ecf4ffb: []
  4ec090b998: [contest]
  415106996a: [more_errors]
  c57dbe97b4: [wrong_model]
  6de9079b3f: [detection]
  947a4bee8c: [breakdown]
  8ceaac3896: [failures]
  11e59c1393: [stealth]
  a0bf279ad7: [pandapower]
  1e4b0f9bcc: [standings]
  42e6ecf9cb: [robust_accuracy]
  bf9b344c3a: [robust-median]
  db7b8f590a: [robust-near-best]
  655c48584c: [robust-heavy-tails]
  '9554304445': [robust-held-out, robust-mean]
  69335d1130: [robust-noise]
  b5b117b488: [robust-candid]
  06610614ca: [spoofed_sites]
  7f408b6cfa: []
  83718261b2: [joint-near-oracle, each-alone-fails]
  2a661aab66: [what_to_use]
  1754a82d04: []
  f740ae51e2: []
  855d2f81a8: []
experiments: [c5591f96e8, f7ad790e96, 63715a1fad, 65a1b5fafe, f38d6357ce, abee25394c, 4ed2d23b0a,
  bc3b3b8159]
files: [claims.json, figures/breakdown.pdf, figures/breakdown.png, figures/contest.pdf, figures/contest.png,
  figures/detection.pdf, figures/detection.png, figures/more_errors.pdf, figures/more_errors.png,
  figures/spoofed_sites.pdf, figures/spoofed_sites.png, figures/wrong_model.pdf, figures/wrong_model.png,
  tables/breakdown.csv, tables/contest.csv, tables/detection.csv, tables/failures.csv, tables/more_errors.csv,
  tables/pandapower.csv, tables/robust_accuracy.csv, tables/spoofed_sites.csv, tables/standings.csv,
  tables/what_to_use.csv, tables/wrong_model.csv]
