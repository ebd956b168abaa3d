# An epidemic in which only the sick are counted. The truth is b = 0.0012 and g = 0.3.
data: ../sample_data/outbreak.csv
variables:
  time: t
  states: [I]
  hidden: [S]
parameters:
  b: {min: 0}
  g: {min: 0}
known:
  S_t: -b*S*I
  I_t: b*S*I - g*I
initial: {S: 997}
basis: none
