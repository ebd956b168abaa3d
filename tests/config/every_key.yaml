# Every key of the first release. Later releases must load this file as it is.
data:
  path: [first.csv, "runs/*.csv.gz"]
  run: [experiment, 2]
  split_restarts: true
  where: t > 5 and `Site name` == 'north'
  delimiter: ";"
  decimal: ","
  thousands: "."
  encoding: cp1252
  skip_rows: 3
  header: true
  date_order: dmy
variables:
  time: t
  space: [x]
  states: [u, v]
  inputs: [force]
  constants: {g: 9.8}
  columns: {u: Height (m), v: 4}
  units: {t: s, x: m, u: m, v: m/s, force: m/s^2, g: m/s^2}
targets:
  - target: v_t
  - target: u_t
    name: left_edge
    where: x == 0
    basis: [{type: dimensional, degree: 2}]
    derivative: {scheme: savgol, points: 9}
    threshold: auto
    S: all
    L: 5
    refine: true
    implicit: false
    seed: 3
basis:
  - {type: monomials, degree: 2, max_derivative: 3, include: [u/(1 + u)], exclude: [u*v]}
  - {type: trig, of: [t], harmonics: 2}
derivative: {scheme: central, points: 7}
threshold: 1.0e-4
S: [55, 0.25]
L: {p: 0.02, q: 0.99}
refine: false
implicit: true
seed: 11
