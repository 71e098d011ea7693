seed: 0
trials: null
network: case14
snapshots:
- 1
- 2
- 3
- 5
- 10
sigma: 0.005
state_spread: 0.02
error_size: 0.1
areas: 4
errors_per_area: 3
budget: 1.0
budgets:
- 0.25
- 0.5
- 0.75
- 1.0
- 1.5
- 2.0
alpha: 0.05
window: 5
move_rates:
- 0.0
- 0.1
- 0.3
- 1.0
