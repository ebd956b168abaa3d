# A raw field, with 10% noise and 2% outliers: u_t = -u u_x + 0.1 u_xx.
data: ../sample_data/burgers.csv
variables:
  time: t
  space: [x]
  states: [u]
basis: {degree: 3, max_derivative: 4}
