# Nine assays a run, at doubling times, with 2% noise: A_t = -0.6 A^2, B_t = 0.3 A^2 - 0.1 B.
data: {path: ../sample_data/kinetics.csv, run: run}
variables:
  time: t
  states: [A, B]
