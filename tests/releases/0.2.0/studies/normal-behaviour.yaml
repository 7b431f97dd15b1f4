# Normal behaviour: what each temperature should be, given the load and the weather of the last hours.
study: normal-behaviour
name: demo-normal-behaviour   # the model's name, in the registry and on the server

# A log with its starts and stops. Steps may be uneven. This sample is simulated.
# later.csv has the week after, with a warm bearing in it:  hydroml monitor demo-normal-behaviour later.csv
data: healthy.csv
time: Time
# healthy: [null, 2025-04-20]   # the period to learn from, as [start, end]; by default the whole log

# The model's name for each quantity, then the file's header. Inputs are what a fault cannot change.
inputs:
  power: Power
  speed: Speed
  river: River
  air: Air
outputs:
  winding: Winding
  core: Core
  thrust_bearing: Thrust bearing
  guide_bearing: Guide bearing

false_warnings: 1             # how many you accept in a month, for all outputs together
limits: {winding: {alarm: 110, trip: 120}}   # optional fixed limits, in the output's unit

# Without this key, all compete: also lags-trees, state-space, tcn and gru. That takes a minute or two.
candidates: {linear: {}, lags-linear: {}, thermal: {epochs: 15}}
# start_from: unit1-temperatures   # starts from that model, and needs only a few days of data
seed: 0
