# Japan's demand for solar panels, 2010 to 2015 (T. Gerarden's teaching data, which are not part of this repository).
# With market data alone, the job estimates demand and the short run.
kind: innovation
title: Japan's feed-in tariff and the demand for panels
seed: 1
output: ../runs/japan-innovation
inputs:
  markets: ../data/japan/solar-data.csv  # from: solarcompute data japan data/japan
read:
  markets:
    columns: {market: region, quarter: date, price_usd_per_w: p, quantity_mw: q, tariff: util_fit}
bootstrap: {replications: 500}
simulation: {parameter_draws: 500}
