# Zhang and Lin (2021), section 4.2: one frame of a pool, with 2% outliers. Every weight is -1.
# The settings are the paper's. For its algorithm without refinement, add --set refine=false.
data: ../sample_data/shallow_water.csv
variables:
  time: t
  space: [x, y]
  states: [h, u, v]
  constants: {g: 9.8}
  units: {t: s, x: m, y: m, h: m, u: m/s, v: m/s, g: m/s^2}
basis:
  type: dimensional
  degree: 2
  of: [g, h, u, v, h_t, h_x, h_y, u_x, u_y, v_x, v_y]
  exclude: [g]
derivative: given
threshold: 0.1
S: 100
L: {p: 0.02, q: 0.99}
