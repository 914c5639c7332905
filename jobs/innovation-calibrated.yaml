# The world market for panels from 2010 to 2015, at the estimates of Gerarden (2018). It needs no data.
# The paper does not print the values marked "assumed", or the first efficiencies and the steps, which take their defaults.
kind: innovation
title: Subsidies and innovation at Gerarden's estimates
seed: 1
output: ../runs/innovation-calibrated
calibration:
  investment_cost_usd: 107100000   # Table 4
  shock_scale_usd: 21300000
  efficiency_elasticity: -0.18     # Table 3
  first_cost_usd_per_w: 1.9        # assumed
  long_run_cost_usd_per_w: 0.417   # Table A1, like the next two
  cost_persistence: 0.96
  cost_shock_sd: 0.0566
  # Elasticities are from Table 2, sales from Table 1, and the demand that firms expect from Table A1.
  # Tariff shares follow from section 7.1: subsidies raised sales by 49%, and 36%, 30% and 7% of that rise was in
  # Germany, Japan and the rest. Sunshine is assumed.
  markets:
    Germany: {elasticity: -1.88, total_mw: 14800, persistence: 0.742, shock_sd: 0.400, long_run_demand_mw: 17.3,
              tariff_share: 0.919, kwh_per_kw_year: 900}
    Japan: {elasticity: -1.51, total_mw: 22300, persistence: 0.531, shock_sd: 0.232, long_run_demand_mw: 469,
            tariff_share: 0.508, kwh_per_kw_year: 1150}
    Rest: {elasticity: -1.41, total_mw: 59800, persistence: 0.428, shock_sd: 0.274, long_run_demand_mw: 1620,
           tariff_share: 0.044, kwh_per_kw_year: 1250}
    USA: {elasticity: -1.48, total_mw: 18000, persistence: 0.722, shock_sd: 0.276, long_run_demand_mw: 322,
          price_subsidy: 0.4, kwh_per_kw_year: 1450}
