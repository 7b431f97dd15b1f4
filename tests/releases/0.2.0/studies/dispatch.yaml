# How to share the plant's load among its units, with the least water and outside their rough zones.
# After `hydroml run`, try:  hydroml export demo-dispatch --as table
study: dispatch
name: demo-dispatch        # a second model, demo-dispatch-flow, takes head and discharge

# The plant's log, relative to this file. This sample is simulated.
data: log.csv
time: Time
headwater: Headwater       # with `tailwater`, or else one column:  gross_head: Head
tailwater: Tailwater
# filters: {Spill: [0, 0]} # keep the rows inside these ranges

# Each unit's columns. They are in m3/s and MW, unless the header gives another unit in brackets.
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

# If you tell the model which units are `running`, it starts or stops one only for a larger gain than this.
start_cost: 0.5 MWh
duration: 1 h              # how long the plant usually stays at one load

# Leave this out to try sparse-hermite and gaussian-process as well. The networks run only if they are named.
candidates: [hermite, thin-plate-spline]
seed: 0
