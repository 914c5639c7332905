# Marginal damages of load in the United States, 2017. The data are not part of this repository: see docs/us2017.md.
kind: dispatch
title: Marginal damages of electricity use, United States 2017
output: ../runs/us2017-dispatch
inputs:
  plants: ../../shared/data/us2017/plants.csv
  generation: ../../shared/data/us2017/generation.parquet
  load: ../../shared/data/us2017/load.parquet
carbon_usd_per_tonne: 51
controls: none  # the paper's. Compare month_hour, with and without `monotone: false`: see docs/dispatch-method.md
