seed: 0
trials: null
networks:
- case14
- case_ieee30
- case118
held_out: case57
sigma_power: 0.01
sigma_voltage: 0.004
smallest_error: 20.0
largest_error: 40.0
rho: 0.05
rates:
- 0.01
- 0.1
- 0.2
- 0.3
- 0.45
snapshots: 5
pmu_rates:
- 0.0
- 0.15
- 0.3
pmu_offsets:
- 1.0e-06
- 0.0001
- 0.001
