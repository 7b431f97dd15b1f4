# At which load does the vortex rope meet an eigenfrequency of the plant? Bare numbers are SI.
# With `circuit` and `discharge` alone, the study gives the circuit's modes and makes no model.
study: resonance
name: demo-resonance       # the model's name, in the registry and on the server

# The plant, from upstream to downstream. A section is a `diameter` or an `area`. The other kinds:
#   {kind: closed_end}
#   {kind: branches, lines: [[...], [...]], shares: [1, 1]}   # lines without an end of their own join again
circuit:
  - {kind: reservoir}
  - {kind: pipe, name: headrace, length: 550, diameter: 7, wave_speed: 1200, friction: 0.02}
  - {kind: surge_tank, name: surge tank, diameter: 12, water_length: 25, slope: 90 deg}
  - {kind: pipe, name: penstock, length: 170, diameter: 5, wave_speed: 1200, friction: 0.012}
  - {kind: turbine}        # an orifice, 2 H / Q; or give its slope dH/dQ as `resistance`
  # The rig's tests supply its wave speed and bulk viscosity. Without tests, give `wave_speed` or
  # `compliance`, and `bulk_viscosity`. `divergence: false` and `convection: false` drop those terms.
  - {kind: draft_tube, name: draft tube, length: 20, diameter: 4, outlet_diameter: 7, friction: 0.01}
  - {kind: pipe, name: tailrace, length: 15, diameter: 7, wave_speed: 1000}
  - {kind: reservoir}
# max_frequency: 1.5 Hz    # the highest mode to find; it also sets how fine the mesh is
# source: draft tube       # where the disturbance acts, for the forced response

prototype:
  diameter: 4 m            # of the runner's outlet, as in n_ED and Q_ED
  speed: 150 rpm
  head: 130 m
  rated_power: 160 MW
  thoma: 0.12
  hill_chart: hill.csv     # n_ed, q_ed and efficiency; or one value:  efficiency: 0.92
  generator_efficiency: 0.985
  # Absolute. By default it follows from the rig's and the two Thoma numbers.
  # cone_pressure: {0.5: 138 kPa, 1.0: 108 kPa}      # against load, or one value

# The rig's tests, one in each row; this sample is simulated. The columns are n_ed, q_ed, head and
# cone_pressure (absolute), then a `recording`, or rope_frequency, eigenfrequency and damping (a ratio).
data: tests.csv
# columns: {head: H, cone_pressure: {column: p_cone, unit: bar}}     # where the headers differ
# filters: {n_ed: [0.26, 0.29]}

no_swirl: {q_ed: 0.23, n_ed: 0.28}    # where the flow leaves the runner axially; Q_ED0 grows with n_ED
# vapour_pressure: 2339 Pa

rig:
  diameter: 0.35 m
  thoma: 0.12
  circuit:
    - {kind: reservoir}
    - {kind: loss, name: pump, coefficient: 60, diameter: 0.5}      # in velocity heads
    - {kind: pipe, name: supply, length: 18, diameter: 0.5, wave_speed: 1100, friction: 0.015}
    - {kind: turbine}
    - {kind: draft_tube, length: 1.75, diameter: 0.35, outlet_diameter: 0.6125, friction: 0.01}
    - {kind: pipe, name: outlet, length: 0.6, diameter: 0.6125, wave_speed: 1000}
    - {kind: reservoir}
  # sensors: [p1, p2, p3, p4]     # in their order round the cone; by default, the file's four channels
  # sample_rate: 1000 Hz          # where the files state none
  # search: [0.1, 1.2]            # for the first eigenfrequency, in multiples of the runner's
  # Where no damping was measured: M″ = factor × |S|^exponent, with your own numbers.
  # viscosity_law: {part_load: {factor: ..., exponent: ...}, full_load: {factor: 0}}

# Optional: measurements on site, which only check the prediction. The columns are
# power, then rope_frequency and eigenfrequency, or a `recording`.
site: site.csv             # or {data: site.csv, columns: {power: P}, sensors: [...]}

margin: 0.1                # avoid loads where the two frequencies, with their 95 % bands, are within 10 %

# The model holds a fast copy of the solver. These methods compete for it; any of the hill chart's will do.
candidates: [hermite, gaussian-process]
seed: 0
