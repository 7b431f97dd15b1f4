# A diagnosis of the waterway: has a loss, an efficiency or a sensor changed? It makes no model.
study: waterway
name: demo-waterway        # the report plots each parameter over all runs with this name

data: log.csv              # simulated, with the trash rack's loss 40 % above normal
time: t                    # dates or seconds; without it, samples are `interval` apart
# interval: 10 s

plant:                     # bare numbers are SI; a loss is k in dH = k Q^2
  generator_efficiency: 0.98
  # gravity: 9.81
  # density: 1000
  headwater: 497           # usual levels: a first guess where there is no gauge; `simulate` uses them too
  tailwater: 300
  tunnel:                  # upstream to downstream; tunnel, trashrack and tailrace may be left out
    - {name: upper_tunnel, loss: 0.0012}
    - {name: lower_tunnel, loss: 0.0009, inflow: 2.0}     # a brook at its upstream end: m3/s, or a header
  trashrack: {loss: 0.0003}
  penstocks:
    - name: penstock
      loss: 0.0014
      turbines:
        # efficiency: a table of discharge, head and efficiency; a constant; or {model: NAME}, a hill chart
        # winter_kennedy: k in dH = k Q^2 across the spiral case
        # torricelli: k in Q = k S sqrt(2 g H), with S the opening
        - {name: unit1, efficiency: efficiency.csv, winter_kennedy: 0.004, torricelli: 0.95}
        - {name: unit2, efficiency: efficiency.csv, winter_kennedy: 0.004, torricelli: 0.95}
  tailrace: {loss: 0.0005}

# One entry for each header; you need not have all of these. A head is taken at its element's downstream end.
# `outlet` is where the draft tubes join.
# `noise` is a standard deviation. It and `limits` are in the sensor's unit.
sensors:
  HWL: {measures: head, at: headwater, noise: 0.02, limits: [480, 510]}
  TWL: {measures: head, at: tailwater, noise: 0.02}
  H_shaft: {measures: head, at: lower_tunnel, noise: 0.05}
  H_rack: {measures: head, at: trashrack, noise: 0.05}
  # A pressure needs its tap's elevation. With `diameter` or `area`, the velocity head is allowed for.
  p_inlet: {measures: pressure, at: penstock, unit: bar, elevation: 296, diameter: 3.6, noise: 0.005}
  H_outlet: {measures: head, at: outlet, noise: 0.05}
  WK_1: {measures: winter_kennedy, at: unit1, noise: 0.02}        # or `discharge`, for a flow meter
  S_1: {measures: opening, at: unit1, noise: 0.002}               # m2, or any unit that `torricelli` is for
  P_1: {measures: power, at: unit1, unit: MW, noise: 0.15}
  WK_2: {measures: winter_kennedy, at: unit2, noise: 0.02}
  S_2: {measures: opening, at: unit2, noise: 0.002}
  P_2: {measures: power, at: unit2, unit: MW, noise: 0.15}

hypotheses: single         # or double, or a list: [trashrack.loss, unit1.efficiency+P_1.bias]
# steady_time: 120 s       # how long the readings must stay constant; 0 uses every sample
# drift: {discharge: 0.01, level: 0.1}    # normal change: 1 % a sample; 0.1 m an hour where there is no gauge
# fault_sizes: {trashrack.loss: 0.002}    # how large a fault is expected to be, if there is one
# floor: 0.0001            # the lowest probability of a hypothesis, so that it can still win later
# filters: {P_1: [10, null]}              # keep the rows inside these ranges
seed: 0                    # of `hydroml simulate`

# `hydroml calibrate` and `hydroml accept` write values under `normal`, which take the place of those above.
