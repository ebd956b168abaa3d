# Zhang and Lin (2021), section 5.2: N_t = -3 + 4 N - N^2, among 66 candidate terms.
# The settings are the paper's. For its algorithm without refinement, add --set refine=false.
data: {path: ../sample_data/fish.csv, run: run}
variables:
  time: t
  states: [N]
basis: {type: monomials, degree: 10, of: [t, N]}
derivative: given
threshold: 0.1
S: 20
L: 500
