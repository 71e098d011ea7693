# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  snapshots: [2]
  budgets: [0.5, 1.5]
  window: 2
  move_rates: [0, 1]
others:
  seed: [1]
  trials: [6, 1, 3]
  network: [case9, case33bw, case4gs]
  voltage_meters: [true, false]
  snapshots: [[3], [1], [3, 5]]
  sigma: [0.02, 1.0e-7, 3]
  state_spread: [0.01, 0, 0.5]
  error_size: [0.02, 1.0e-9, 1000]
  errors_per_area: [2, 1, 24]
  areas: [2, 1, 14]
  budget: [0.5, 0.001, 1000]
  budgets: [[0.3], [0.001, 1, 1000]]
  max_iterations: [1, 100]
  alpha: [0.9, 1.0e-12]
  window: [3, 1]
  move_rates: [[0.5], [0]]
