# Installers' market shares from PG&E's interconnection records for Contra Costa County, 2022 (CPUC, DGStats).
# The records have no hardware costs, so the job stops after demand. They are not part of this repository.
kind: installers
title: Demand for solar installers, Contra Costa County 2022
output: ../runs/california-installers
inputs:
  installations: ../data/california/pge_contra_costa_2022.csv.gz  # save your copy here
read:
  installations:
    columns:
      installer: installer_name
      county: city # the file has one county, so its cities are the markets
      date: app_approved_date
      capacity_kw: system_size_dc
      price_usd: total_system_cost
      households: total_pop
      sector: customer_sector
      mounting: mounting_method
      self_installed: self_installer
      manufacturer: generator_manufacturer_1
      module_model: generator_model_1
stop_after: demand
demand:
  suitable_share: 0.2 # an assumption: suitable owner-occupied homes for each resident
  time_effects: quarter
  characteristics: [module_types]
