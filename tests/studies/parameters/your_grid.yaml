# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
others:
  seed: [1]
  trials: [6, 1, 3]
  # The readings, of 30 buses and no branch, must fit every network here.
  network: [case30]
  readings: [tests/studies/parameters/your_grid_buses.csv]
  method: [lnr, wls, lav, lnet]
  error_size: [0.1, 1.0e+6]
