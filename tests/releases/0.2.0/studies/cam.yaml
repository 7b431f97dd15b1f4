# The cam of a Kaplan or bulb turbine: the best blade angle and opening for every head and discharge.
study: cam
name: demo-cam             # a second model, demo-cam-setpoint, takes head and power

# Test points at three or more blade angles for each head, each at several openings. This sample is simulated.
data: points.csv

# The file's headers. A unit in brackets is read from the header. Where the file gives none:
#   head: {column: Hp, unit: ft}
#   discharge: {column: Qp, unit: cfs}
#   efficiency: {column: Eta, unit: "%"}
columns:
  head: Head
  blade: Blade             # blade and opening keep your units
  opening: Opening
  discharge: Discharge
  efficiency: Efficiency

# head_levels: [20, 23, 26]               # in m, or as "72 ft"; by default they are found from the heads
# filters: {Efficiency: [0.85, null]}     # keep the rows inside these ranges, in the file's units
# density: 1000                           # kg/m3
# gravity: 9.81                           # m/s2

# Optional: the share of its running time that the unit spends at each head and discharge.
weights:
  data: weights.csv        # or a grid, with discharge across and head down: {file: w.csv, layout: grid}
  columns: {head: Head, discharge: Discharge, weight: Weight}
  machines: 1              # identical units in the plant, for the yearly energy
  availability: 0.7        # the share of the year that each one runs

# Optional: the test of another runner. It may have its own `columns`, `head_levels` and `filters`.
compared_with:
  data: old-runner.csv

# candidates: [hermite, sparse-hermite, thin-plate-spline, gaussian-process]    # also network, network-ensemble
seed: 0
