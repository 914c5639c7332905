# Every kind of policy, on the synthetic example. First: solarcompute example installers runs/installers-inputs
kind: installers
title: Rebate designs for a synthetic state
synthetic: true
seed: 1
output: ../runs/installers-policies
inputs:
  panel: ../runs/installers-inputs/panel.csv
  history: ../runs/installers-inputs/history.csv
  markets: ../runs/installers-inputs/markets.csv
  incomes: ../runs/installers-inputs/incomes.csv
demand: {instruments: [hardware_usd_per_w]}
bootstrap: {replications: 50}
policies:
  - {name: no_rebate, rebate: none}
  - name: capacity_steps
    rebate_steps:
      - {from_mw: 0, usd_per_w: 2.5}
      - {from_mw: 15, usd_per_w: 1.55}
      - {from_mw: 25, usd_per_w: 0.65}
      - {from_mw: 35, usd_per_w: 0.2}
  - {name: entry_grant, rebate: none, entry_subsidy_usd: 500000}
  - {name: carbon_tax, rebate: none, carbon_tax_usd_per_tonne: 30}
  - {name: small_credit, tax_credit_rate: 0.1}
  - {name: half_spill, spillover_scale: 0.5}
  - {name: half_spill_no_rebate, spillover_scale: 0.5, rebate: none, compare_to: half_spill}
