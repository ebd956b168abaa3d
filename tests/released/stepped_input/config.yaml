# Planted: x_t = -0.5 x + 0.8 u, with u held between its samples.
data: data.csv
variables: {states: [x], inputs: [u]}
basis: {degree: 2}
