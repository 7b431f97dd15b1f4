# Where a Francis unit runs: discharge, efficiency and head from guide vane opening and active power.
study: operating-point
name: demo-unit            # the model's name, in the registry and on the server

# The model test, relative to this file. This sample is simulated.
data: points.csv
columns: {opening: Opening, n11: n11, q11: Q11, efficiency: Efficiency}
# Other forms. A unit in brackets is read from the header, or state it:  {column: Eta, unit: "%"}
#   columns: {opening: Alpha, n_ed: nED, q_ed: QED, efficiency: Eta}
#   columns: {opening: Alpha, speed: N, head: H, discharge: Q, torque: T}
#   rig: {diameter: 0.35 m, temperature: 20 degC, latitude: 46.5}    # raw data needs the diameter
curves: Opening            # the test leaves out whole openings, since the unit also runs between them
# filters: {n11: [55, 85], Efficiency: [0.6, null]}                  # keep the rows inside these ranges

machine:
  diameter: 4 m            # the same reference diameter as in the model test
  speed: 150 rpm
  latitude: 46.5           # with the altitude, or else  gravity: 9.806 m/s^2
  altitude: 400 m
  temperature: 10 degC     # of the water, or else  density: 999.7 kg/m^3
  generator_efficiency: 0.985   # or against active power:  {20 MW: 0.96, 50 MW: 0.98, 90 MW: 0.985}
  bearing_loss: 350 kW
  loss_coefficient: 0.5    # gross head minus net head, in velocity heads at the reference diameter
  step_up: 0               # added to the model test's efficiency, such as  1.2 %

# Each polygon becomes the output zone_NAME. Its corners are n_ed and q_ed, unless `axes` names two of
# n_ed, q_ed, n11, q11, opening, power, head, gross_head and discharge.
zones:
  rated: {axes: [head, power], corners: [[64, 36], [64, 72], [76, 92], [88, 92], [88, 52]]}
  rope_free: [[0.33, 0.215], [0.33, 0.265], [0.42, 0.31], [0.42, 0.26]]
  cavitation: {axes: [n11, q11], corners: [[50, 0.3], [50, 0.95], [60, 0.8], [62, 0.3]]}

# Optional: measurements from the plant. They are drawn on the chart, and a gross head is used to check the model.
site:
  data: site.csv
  columns: {opening: Opening, power: Power, gross_head: Gross head}
  # filters: {Power: [10, null]}

# Optional: the model takes the servomotor's stroke. Under site.columns, then write  stroke: Stroke
# in place of the opening.
# stroke: {data: stroke.csv, columns: {stroke: Stroke, opening: Opening}, degree: 3}

# The sources of uncertainty, with their defaults.
# uncertainty:
#   model_discharge: 0.1 %   # of the highest tested
#   model_efficiency: 0.2 %
#   power: 0.7 %             # of full power
#   opening: 0.18            # in the opening's unit
#   direct_discharge: 1.7 %  # of a field test, for comparison
#   direct_efficiency: 2 %

# Leave this out to try sparse-hermite, network and network-ensemble as well.
candidates: [hermite, thin-plate-spline, gaussian-process]
seed: 0
