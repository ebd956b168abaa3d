# Planted: x_next = 2.9 x (1 - x).
data: data.csv
variables: {states: [x]}
targets: [x_next]
basis: {degree: 2}
