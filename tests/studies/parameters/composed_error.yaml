# A quick setting, and other values of each parameter. The first of them must change a result.
small:
  trials: 5
  network: case9
  error_counts: [2]
  alpha: 0.2
others:
  seed: [1]
  trials: [6, 1, 3, 20]
  network: [case14, case33bw, case4gs, example_multivoltage]
  metering: [full]
  meters:
    - [V1, V2, P1, P2, P3, P4, P5, P6, P7, P8, P9, Q1, Q2, Q3, Q4, Q5, Q6, Q7, Q8, Q9, P1-4, Q4-5]
    - [V1, V2, V3, V4, V5, V6, V7, V8, V9, A2, A3, A4, A5, A6, A7, A8, A9, I1-4]
  share: [0.05, 0.000001, 0.5, 3]
  floor: [0.01, 0.00000001, 10]
  sigma: [0.03, 0.0000001, 2]
  threshold: [2, 0.01, 100]
  alpha: [0.5, 0.000001, 0.99]
  error_sizes: [[4, 5], [0.01, 0.01], [100, 1000]]
  error_counts: [[3], [1], [5, 1000]]
  simultaneous_size: [5, 0.01, 1000]
