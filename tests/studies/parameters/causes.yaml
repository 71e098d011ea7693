# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  network: case4gs
others:
  seed: [1]
  trials: [6, 1, 3]
  network: [case9, case5]
  rho: [0.1, 0, 0.5]
