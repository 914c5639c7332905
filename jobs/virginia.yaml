# Where in Virginia solar subsidies would do the most good. See docs/tutorial.md.
# First: solarcompute data virginia data/virginia
kind: subsidy
title: Subsidies by tract in Virginia
output: ../runs/virginia
inputs:
  tracts: ../data/virginia/tracts.parquet
  states: ../data/virginia/states.csv
  marginal_damages: ../data/virginia/damages.csv
households:  # the parameters are from Table 1 of Colas and Saulnier (2023)
  parameters: {sigma: 8.55, constant: -1357.03, panels: 177.70, panels_squared: -6.00, college: 5.71, democrat: 10.44}
  tract_effects: true
distribution: {columns: [median_income_usd]}
reforms:
  - {name: by_tract, objective: welfare, level: tract}
  - {name: best, objective: unconstrained, level: state}
