# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
others:
  seed: [1]
  trials: [6, 1, 3]
  network: [case14, case33bw, case4gs]
  readings: [data/your_grid_readings.csv]
  method: [lnr, wls, lav, lnet]
  error_size: [0.1, 1.0e+6]
