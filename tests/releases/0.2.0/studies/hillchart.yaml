# A hill chart: efficiency, or any other smooth quantity, over one to four inputs.
study: hillchart
name: demo-hill            # the model's name, in the registry and on the server

# CSV, Parquet, xlsx, xls or ods, relative to this file. This sample is simulated. Other forms:
#   data: [spring.csv, autumn.csv]
#   data: {file: test.xlsx, sheet: Results}
#   data: {file: table.csv, layout: grid, missing: 0}     # read as x, y and value
#   data: {file: chart.xlsx, layout: contours}            # also read as x, y and value
data: points.csv

# The model's name for each quantity, then the file's header. A unit in brackets is read from the header.
# Where the file gives none:  efficiency: {column: Eta, unit: "%"}
inputs:
  n11: n11
  q11: Q11
outputs:
  efficiency: Efficiency
  # opening: Opening       # a further output is also drawn as iso-lines on the same chart

# Points with the same value in this column form one curve. To test the model, whole curves are left out.
curves: Opening

# filters: {n11: [55, 85], Efficiency: [0.6, null]}       # keep the rows inside these ranges
# candidates: [hermite, sparse-hermite, thin-plate-spline, gaussian-process, network, network-ensemble]
seed: 0
