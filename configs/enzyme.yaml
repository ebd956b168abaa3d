# Michaelis-Menten kinetics, with 0.5% noise: x_t = 0.6 - 1.5 x / (0.3 + x).
data: {path: ../sample_data/enzyme.csv, run: run}
variables:
  time: t
  states: [x]
