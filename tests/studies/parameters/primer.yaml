# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
others:
  seed: [1]
  trials: [6, 1, 3]
  error_size: [0.1, 1000, 1.0e+12]
  alpha: [0.9, 1.0e-9, 0.5]
