# The paper's study on public data for 2017. For the data, see docs/us2017.md.
# First: solarcompute data us2017 data/us2017
kind: subsidy
title: Optimal subsidies for residential solar, United States 2017
seed: 1
output: ../runs/us2017
inputs:
  plants: ../data/us2017/plants.csv
  generation: ../data/us2017/generation.parquet
  load: ../data/us2017/load.parquet
  solar_profiles: ../data/us2017/solar_profiles.parquet
  tracts: ../data/us2017/tracts.csv
  roofs: ../data/us2017/roofs.csv
  states: ../data/us2017/states.csv
carbon_usd_per_tonne: 51
households:  # matches the observed total, and predicts states far better than the default does
  method: overdispersed
  covariates: [college, democrat, kwh_per_panel]
bootstrap: {replications: 200}
distribution: {columns: [college]}
reforms:
  - {name: welfare, objective: welfare, level: state, frontier: [0.1, 0.25, 0.5, 1, 1.5, 2]}
  - {name: damages, objective: damages, level: state}
  - {name: welfare_tract, objective: welfare, level: tract}
  - {name: damages_tract, objective: damages, level: tract}
  - {name: unconstrained, objective: unconstrained, level: state}
  - {name: uniform, objective: welfare, level: national}
alternatives:
  - name: log moments
    note: with the paper's estimator of demand
    households: &paper {method: moments, covariates: [college, democrat]}
  - name: plain counts
    note: with demand fitted mostly to the largest markets
    households: {method: count, covariates: [college, democrat]}
  - {name: regional tastes, note: if tastes for solar differ by region, households.effects: census_region}
  - {name: county tastes, note: if tastes for solar differ by county, households.tract_effects: true}
  - {name: month-by-hour plants, note: allowing for season and time of day, controls: month_hour}
  - {name: free plants, note: if plants may run less as load rises, monotone: false}
  - name: month-by-hour + free
    note: allowing for season, and if plants may run less as load rises
    controls: month_hour
    monotone: false
  - name: moments + free plants
    note: with the paper's estimator of demand, and if plants may run less as load rises
    households: *paper
    monotone: false
  - {name: carbon at $185, note: with carbon at $185 a tonne, carbon_usd_per_tonne: 185}
