# A zip-by-week panel from PG&E's interconnection records for Contra Costa County, 2022 (CPUC, DGStats).
# The records hold no rebate or cost shifter, so the price is not instrumented. They are not part of this repository.
kind: hurdle
title: Rooftop solar and its price, Contra Costa County 2022
seed: 1
output: ../runs/california-hurdle
inputs:
  installations: ../data/california/pge_contra_costa_2022.csv.gz  # save your copy here
read:
  installations: {columns: {storage: storage_size_k_w_ac}}
group: service_zip
records:
  date: app_approved_date
  capacity_kw: system_size_dc
  price_usd: total_system_cost
  max_capacity_kw: 25
  period: week
  wider_areas: [city]
bootstrap: {replications: 200}
