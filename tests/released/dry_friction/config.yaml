# Planted: x_tt = -2 x - 0.15 sign(x_t).
data: data.csv
variables: {states: [x]}
targets: [x_tt]
basis: {degree: 1, include: [sign(x_t)]}
