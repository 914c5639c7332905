# The ten policies of Bradt (2024), Table 5, at the paper's estimates. It needs no data.
kind: installers
title: California's installers at the estimates of Bradt (2024)
seed: 1
output: ../runs/installers-calibrated
calibration:
  price: -0.599 # Table 2, column 3
  nesting: 0.901
  base_cost: 2.145 # Table 3, column 2
  learning_exponent: -0.733
  spillover: 0.817
  serial_correlation: 0.838
  scrap_value_usd: 248800
  entry_cost_usd: 2728600 # Table 4, column 1
simulation: {paths: 8}
