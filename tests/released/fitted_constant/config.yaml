# Planted: x_t = -1.5 x / (0.8 + x).
data: {path: data.csv, run: run}
variables: {states: [x]}
