# Overload instability: a warning before the power swings.
study: instability
name: demo-instability     # the model's name, in the registry and on the server

# A table of runs, with the columns file and onset (seconds into the file; empty if stable or not known).
# A run is a recording or a table of indicators. These are simulated, and at 128 Hz to keep them small.
# later.tdms is one more:  hydroml monitor demo-instability later.tdms
data: runs.csv
# If a run has no onset, the study looks for it in this channel. A run that never swings this much is stable.
power: {channel: POW, swing: 0.03}     # 3 % of the mean, peak to peak; or of `rated`, if you add it

window: 4 s                # the length of signal for each answer
hop: 0.5 s                 # the time between answers; the paper has 0.25 s
horizon: 100 s             # the index rises from 0 to 1 over this time before the onset
# sample_rate: 4096 Hz     # needed only where the files do not state it

speed: 128.4 rpm
blades: 16
bands:
  rope: [0.5, 1.1]                                     # Hz
  blades: {centre: 1, width: 0.06, of: blade-passing}

# The paper's 32 indicators: raw-rms includes the mean. p2p-ratio is the peak-to-peak value divided by raw-rms.
# rms and crest subtract the mean first, so they show a small swing on a high pressure better.
# A WAV file's channels are ch0, ch1, ...
channels:
  PSC: [raw-rms, p2p, p2p-ratio, mean, envelope.rope, band.rope, band.blades]   # spiral case pressure
  PDT: [raw-rms, p2p, p2p-ratio, mean, envelope.rope, band.rope, band.blades]   # draft tube pressure
  AGA: [raw-rms, p2p, p2p-ratio, envelope.rope, band.rope, band.blades]         # generator bearing, axial
  AT: [raw-rms, p2p, p2p-ratio, envelope.rope, band.rope, band.blades]          # turbine bearing, radial
  DT: [p2p, envelope.rope, band.rope, band.blades]                      # shaft displacement
  POW: [p2p]
  WGO: [mean]                                                           # wicket gate opening
# For tables of your own indicators, in place of `channels`:
# time: Time
# inputs: {rope: Draft tube 0.8 Hz, swing: Power p-p}

# threshold: 0.5           # the index at which the alarm starts; by default it is set from the runs
hysteresis: 0.5            # 0.5: the alarm ends when the index is 50 % below the threshold

# These networks are small, to make the demo quick. Leave `candidates` out to get their full sizes.
candidates:
  level:
  network: {neurons: 10}   # the paper has 30
  network-ensemble: {members: 3}
  tcn: {epochs: 8}
  gru: {epochs: 8}
# filters: {head: [170, null]}         # keep the runs whose columns in the index lie in these ranges
seed: 0
