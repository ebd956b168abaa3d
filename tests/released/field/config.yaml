# Planted: u_t = -0.5 u_x + 0.1 u_xx, with period 6.
data: data.csv
variables: {space: [x], states: [u]}
basis: {degree: 2}
