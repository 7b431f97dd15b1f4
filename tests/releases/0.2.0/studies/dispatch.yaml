# How to share the plant's load among its units, with the least water and outside their rough zones.
# After `hydroml run`, try:  hydroml export demo-dispatch --as table
study: dispatch
name: demo-dispatch        # the companion, from head and discharge, is demo-dispatch-flow

# The plant's log, relative to this file. This sample is simulated.
data: log.csv
time: Time
headwater: Headwater       # with `tailwater`, or else one column:  gross_head: Head
tailwater: Tailwater
# filters: {Spill: [0, 0]} # keep the rows inside these ranges

# Each unit's columns. A unit in brackets is read from the header; without one, m3/s and MW are taken.
units:
  U1: {discharge: Q U1, power: P U1, avoid: [[22, 27]]}      # zones to avoid, in MW
  U2: {discharge: Q U2, power: P U2, avoid: [[32, 40]]}
  U3: {discharge: Q U3, power: P U3}
# A unit may also take:
#   range: [15, 48]                    # MW; by default what its data covers
#   avoid: [{model: u1-vibration}]     # the zones of a vibration map, a resonance or an operating-point model
#   model: u1-hill                     # its curve, from a hill chart, an operating-point or a cam model
#   diameter: 3.4 m                    # with `speed`, for a chart in n11 and q11, or in n_ed and q_ed
#   available: Ready U1                # a column that is 0 while the unit could not have run

# Units that share a conduit. The loss is k in ΔH = kQ², in s²/m⁵.
penstocks:
  - {loss: 0.00005, units: [U1, U2]}
  - {loss: 0.00016, units: [U3]}

# If a caller says which units are `running`, none is started or stopped for a smaller gain than this.
start_cost: 0.5 MWh
duration: 1 h              # for which a set-point usually holds

# Leave this out to try sparse-hermite and gaussian-process as well. The networks run only if they are named.
candidates: [hermite, thin-plate-spline]
seed: 0
