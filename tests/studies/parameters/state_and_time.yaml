# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  sensors: 6
  readings: 2
  states: 3
  bins: 12
  tolerance: 0.02
  gossip_rounds: [3]
  frame_lengths: [8, 12]
  frame_length: 8
  threshold_readings: 2
  state_sizes: [3, 4]
  mixed_factors: [1, 2, 2]
  network: case14
  offset_spreads: [0.0001, 0.003]
  grid_frame_length: 8
  grid_iterations: 2
others:
  seed: [1]
  trials: [6, 1, 3]
  sensors: [5, 2, 3]
  readings: [3, 1, 7]
  states: [2, 1, 9]
  factor: [3, 1, 8]
  noise_variance: [0.1, 1.0e-12, 100]
  offset_limit: [1.5, 1.0e-6, 20]
  bins: [16, 1]
  tolerance: [0.1, 5]
  link_probability: [0.8, 0, 1, 0.01]
  gossip_rounds: [[1, 4], [1], [9, 2]]
  frame_lengths: [[10], [8, 16, 20], [4]]
  frame_length: [10, 4]
  threshold_readings: [3, 1]
  state_sizes: [[2], null, [1, 20]]
  mixed_factors: [[1, 2, 3], [2, 2], [3, 5]]
  network: [case9, case30, case4gs, case33bw]
  pmu_buses: [[1, 2, 3], [4]]
  hybrid_pmu_buses: [[2], [1, 2, 3, 4]]
  site_count: [3, 1, 50]
  site_buses: [[[1], [3, 4]], [[2]]]
  grid_noise: [0.001, 1.0e-9, 1]
  fluctuation: [0.02, 0, 0.5]
  offset_spreads: [[0.005, 0.05], [1.0e-9], [2]]
  grid_frame_length: [10, 4]
  damping: [10, 1.0e-6]
  grid_iterations: [3, 1]
