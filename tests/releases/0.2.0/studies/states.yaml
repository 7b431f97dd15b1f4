# Machine states: the clusters in a table of indicators, and an alarm for a row that fits none.
study: states
name: demo-states          # the model's name, in the registry and on the server

# Rows of healthy running, in every state that should count as normal. This sample is simulated.
# later.csv has the week after, with a fault in it:  hydroml monitor demo-states later.csv
# For the healthy start of a longer log:  data: {file: log.csv, rows: [0, 2000]}
data: healthy.csv
time: Time                 # optional; without it, the rows are taken in the order of the file

# The model's name for each indicator, then the file's header. A plain list of headers will do too.
inputs:
  power: Power
  opening: Opening
  vibration: Guide bearing vibration
  runout: Shaft runout
  pulsation: Draft tube pulsation
  bearing_temperature: Bearing temperature
  water_temperature: Cooling water

false_alarm_rate: 0.03     # the share of healthy rows whose `alarm` is true
persistence: 5             # `monitor` starts an event when 5 of the last 9 rows are in alarm

# An input that drifts in health gets a wide tolerance. To set it yourself, in the input's unit (0 for none):
# drift: {water_temperature: 15, bearing_temperature: 10}

# states: 4                # by default, as many as the rows form separate groups
# components: 3            # by default, Kaiser's rule
# map: {columns: 10, rows: 10, radius: 3}
# filters: {power: [5, null]}                             # keep the rows inside these ranges
# candidates: [state-limits, t2-q, som, moving-mean, autoencoder]   # also: forecaster, conv-autoencoder
seed: 0
