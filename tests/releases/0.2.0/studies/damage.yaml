# Damage index and remaining life: how far a runner or a bearing is along its life, from its vibration.
study: damage
name: demo-damage          # a second model, demo-damage-indicators, takes indicators in place of a waveform

# One row for each recording or stored spectrum. This sample is simulated: four Pelton runners that
# cracked, and one that still runs.  hydroml predict demo-damage index.csv
#   machine   one name for each life
#   time      a date, or the age as a number
#   failure   the date or age of the failure; empty while the machine still runs
#   start     optional: when the life began. By default 0, or the first date
#   point     optional: the load or place of the measurement
#   file      the recording or spectrum, relative to the table's folder
data: index.csv
# columns: {machine: Unit, time: {column: Hours, unit: h}}   # where the index has other headers

channels: [ch0, ch1]       # each channel gives one level for every band
units: {ch0: m/s^2, ch1: m/s^2}
speed: 600 rpm
blades: 22                 # buckets
bands:                     # in Hz, or in multiples of the shaft or the bucket passing
  ff: [9, 11]
  2ff: [19, 21]
  3ff: [29, 31]
  RoM1: [25, 38]           # modes of the rotor
  RoM2: [102, 115]
  RoM3: [115, 134]
  fb: [219, 221]
  2fb: [439, 441]
  3fb: [659, 661]
  RuM1: [510, 550]         # modes of the runner: axial, tangential and of the rim
  RuM2: [600, 670]
  RuM3: [670, 700]
# window: 2 s              # the length of the model's waveform; by default the shortest recording

# For a table that holds the indicators, leave out `file`, `channels` and `bands`, and name its columns:
# inputs: [runner mode, bucket passing]

factors:
  count: null              # the number of factors; by default, the bend in the scree plot decides
  shortest_loading: 0.5    # an indicator is kept if its vector of loadings is longer than this

comparison:                # compares the bands with the whole spectrum and the harmonics, within one life
  trials: 10               # 50 by default, as in the paper; 0 leaves it out
  # machine: A             # by default, the life with the most samples
  # samples: 33            # at most, at each measuring point
  # neurons: [2, 5, 10]

# filters: {point: 100 % load}                               # a model for one measuring point
# candidates: [network, network-ensemble, extra-trees, cnn]
seed: 0
