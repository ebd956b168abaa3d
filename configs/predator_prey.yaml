# Zhang and Lin (2021), section 4.1: x_t = 0.5 x - 1.5 x y, y_t = x y - 0.5 y.
# The settings are the paper's. For its algorithm without refinement, add --set refine=false.
data: ../sample_data/predator_prey.csv
variables:
  time: t
  states: [x, y]
basis: {type: monomials, degree: 3}
derivative: given
threshold: 0.1
S: 60
L: 30
