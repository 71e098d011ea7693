# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  networks: [case4gs]
  held_out: case5
  rates: [0.1]
  snapshots: 2
  pmu_network: case9
  pmu_rates: [0]
  pmu_offsets: [1.0e-4]
others:
  seed: [1]
  trials: [6, 1, 3]
  networks: [[case5], [case9, case4gs]]
  held_out: [case9, case4gs]
  sigma_power: [0.02, 1.0e-5, 0.5]
  sigma_voltage: [0.002, 0.2]
  smallest_error: [4, 100]
  largest_error: [90, 1]
  rho: [0.15, 0.001, 0.7]
  rates: [[0.2], [0, 1]]
  snapshots: [4, 1]
  pmu_network: [case14]
  pmu_rates: [[0.2], [0.05], [1]]
  pmu_offsets: [[1.0e-5], [1.0e-9, 2]]
