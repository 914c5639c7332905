# Marginal damages of load in the United States, 2017. For the data, see docs/us2017.md.
# First: solarcompute data us2017 data/us2017
kind: dispatch
title: Marginal damages of electricity use, United States 2017
output: ../runs/us2017-dispatch
inputs:
  plants: ../data/us2017/plants.csv
  generation: ../data/us2017/generation.parquet
  load: ../data/us2017/load.parquet
carbon_usd_per_tonne: 51
controls: none  # the paper's. Compare month_hour, with and without `monotone: false`: see docs/dispatch-method.md
