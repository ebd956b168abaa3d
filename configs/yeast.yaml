# Carlson's 1913 yeast counts, by the published algorithm. The first three keys alone also work.
data: ../sample_data/yeast.csv
variables:
  time: t
  states: [N]
basis: {type: monomials, degree: 3}
derivative: {scheme: central, points: 5}
threshold: 1e-4
S: 10
L: 100
refine: false
