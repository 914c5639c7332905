# Germany's feed-in tariff of 2004 to 2008, from the parameters in Table E1 of Pollinger (2023).
kind: kink
title: The cheapest feed-in tariff for Germany's solar capacity of 2004 to 2008
output: ../runs/kink-germany
schedule:
  - {from_kw: 0, rate: 1}
  - {from_kw: 30, rate: 0.95}
  - {from_kw: 100, rate: 0.9405}
calibration:
  elasticity: 4.37
  fixed_cost_mean: 10.88
  fixed_cost_sd: 1.57
  log_density_lower: [7.70, 3.12, -1.01]
  log_density_upper: [17.15, -3.07]
  join_kw: 21.24
  min_kw: 0.5
  max_kw: 4000
brackets: [2, 3, 4]
policies:
  - {name: kink_at_10, new_kink: {at_kw: 10, ratio: 0.95}, range_kw: [10, 20]}
