# Van der Pol's oscillator, with 5% noise and 3% outliers: x_t = y, y_t = -x + 1.5 y - 1.5 x^2 y.
data: ../sample_data/oscillator.csv
variables:
  time: t
  states: [x, y]
