study: rack-loss
name: intake-rack
data: rack.csv
discharge: Q      # the header of each column; its unit is read from the file
loss: dH
candidates: [hermite, cubic-ridge]
