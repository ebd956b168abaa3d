# Planted: ka = 1.2, with ke = 0.2 in run a and 0.35 in run b.
data: {path: data.csv, run: subject}
variables: {states: [x], hidden: [g]}
known:
  x_t: ka*g - ke*x
  g_t: -ka*g
parameters:
  ka: {min: 0}
  ke: {min: 0, per_run: true}
initial: {g: 10}
basis: none
