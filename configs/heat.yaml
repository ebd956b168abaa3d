# Zhang and Lin (2021), section 5.1: u_t = 0.5 u_xx, with its boundaries and initial state,
# from 20 runs that differ in the parameters xi1, xi2 and xi3.
# The settings are the paper's. For its algorithm without refinement, add --set refine=false.
data: {path: ../sample_data/heat.csv, run: run}
variables:
  time: t
  space: [x]
  states: [u]
  inputs: [xi1, xi2, xi3]
targets:
  - target: u_t
    where: 1 <= x <= 4 and 1 <= t <= 4
    basis: {of: [x, t, u, u_x, u_xx]}
    S: 245
  - target: u
    name: left_edge
    where: x == 0
    basis: {of: [xi2, xi3, t, sin(t), cos(t)]}
  - target: u
    name: right_edge
    where: x == 5
    basis: {of: [xi2, xi3, t, sin(t), cos(t)]}
  - target: u
    name: initial_state
    where: t == 0
    basis: {of: [xi1, x, sin(x), cos(x)]}
derivative: given
threshold: 0.1
S: 55
L: 300
