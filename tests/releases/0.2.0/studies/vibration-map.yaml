# A vibration map: each indicator's healthy level over the operating range, with limits that follow it.
# After `hydroml run`, try:  hydroml monitor demo-vibration later.csv
study: vibration-map
name: demo-vibration       # the model's name, in the registry and on the server

# A log of the healthy machine, relative to this file. This sample is simulated. Other forms:
#   data: logs/2025-*.csv
#   data: {file: log.xlsx, time_format: "%d/%m/%Y %H:%M", timezone: Europe/Oslo, missing: -9999}
data: log.csv
time: Time                 # without it, the rows are taken in their order

# The model's name for each quantity, then the file's header. A unit in brackets is read from the header.
inputs:                    # one to four operating conditions
  head: Head
  opening: Opening
outputs:                   # the levels
  overall: Overall
  rope: Rope band
  # pulsation: {column: Draft tube, unit: kPa}    # a pressure is also plotted against the vibration

# In place of `outputs`, or beside it: levels to measure from the recording or spectrum that a column
# `file` names in each row, or from spectra in the log itself, with their frequencies in the header.
# speed: 500 rpm
# blades: 7
# bands:
#   rope: {range: [0.25, 0.35], of: shaft}
#   cavitation: [800, 1000]                               # Hz
# channels: {bearing: [rms, band.rope, band.cavitation]}

# Fixed limits, in the indicator's unit. The map's limits never exceed them, and they also hold outside the map.
# A region is to be avoided where the healthy level passes `avoid`, or else the fixed alarm.
limits:
  overall: {alarm: 3.0, trip: 4.5, avoid: 1.9}

# factors: {alarm: 1.9, trip: 3}              # each limit is this times the upper end of the healthy interval
# false_warning_every: 50000                  # at most one false warning in this many samples
# standstill: {column: Speed, below: 10}      # by default: an input at zero while the machine is quiet
# periods:                                    # learn from the first, and show what differs in the second;
#   reference: [null, 2025-01-13]             # by default it learns from all, and compares the two halves
#   compared: [2025-01-13, null]
# filters: {Head: [280, 340]}                 # keep the rows inside these ranges

# A list of names, or each with its options. Leave the key out to try all of them in full.
candidates:
  thin-plate-spline:
  network: {neurons: [4, 8]}
  network-ensemble:
  scatter-network: {steps: 180}
seed: 0
