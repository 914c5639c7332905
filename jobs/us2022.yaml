# The best subsidy for American rooftops by state and year, in 2022 dollars. For the data, see docs/us2022.md.
# First: solarcompute data us2022 data/us2022
kind: pathway
title: Rooftop solar subsidies by state and year, United States from 2023
seed: 1
output: ../runs/us2022
inputs:
  areas: ../data/us2022/areas.csv
  damages: ../data/us2022/damages.csv
first_year: 2023
years: 60
discount_rate: 0.02             # Colas and Saulnier (2023), and the EPA's central rate
cost_of_funds: 0.15             # an assumption: the middle of its range below
carbon_usd_per_tonne: {2020: 218, 2030: 260, 2050: 348, 2080: 460}   # the EPA's 2023 estimate at 2%
panel: {lifetime_years: 25, yearly_loss: 0.005}                      # Colas and Saulnier
households:
  sigma_usd: 10570              # Colas and Saulnier's $8,550 of 2014, inflated
  discount_rate: 0.02           # the planner's, as they assume
  foresight: true
installers:
  learning_exponent: -0.1       # an assumption, between the two findings under its range below
  spillover: 0.5                # an assumption: we know of no estimate across states
manufacturers:
  hardware_usd_per_w: 0.35      # the world price of modules in 2022
  learning_exponent: -0.319     # the world's experience curve, as in Hahn, Hendren, Metcalfe and Sprung-Keyser
  cumulative_gw: 1073           # IRENA, for the end of 2022
elsewhere:
  added_gw: 340                 # IRENA's 346 GW for 2023, less American homes
  growth: 0.02                  # this and the next four are assumptions
  price_usd_per_w: 0.9
  elasticity: -1.5
  surplus_weight: 1
  benefit_usd_per_w: 1.5        # about an American watt's pollution benefit
avoided_cost:
  between: [wholesale_usd_per_kwh, electricity_usd_per_kwh]
  position: 0.5                 # halfway. Colas and Saulnier assume retail, and NREL's wholesale price is the floor
policies:
  - {name: best, level: area}
  - {name: national, level: national, never_rises: true, last_year: 2040}
  - {name: credit_ends_2032, subsidy_scale: 1, last_year: 2032}   # today's dollars a watt, not 30% of a falling price
uncertainty:
  draws: 2000
  ranges:
    avoided_cost.position: [0, 1]                        # from the wholesale price to the retail one
    carbon_usd_per_tonne: {low: 0.27, high: 1.6, shape: triangular, scales: true}   # $51 in 2020, to about the EPA's at 1.5%
    cost_of_funds: [0, 0.3]                              # an assumption: from none to a common textbook value
    # From the planner's rate to about 15%, which De Groote and Verboven (2019) are reported to find.
    households.discount_rate: {low: 0.02, high: 0.15, shape: triangular}
    households.sigma_usd: {low: 7000, high: 30000, shape: lognormal}   # below the paper's, to about twice our own of 2017
    # From the strongest learning in Bradt's abstract to about none, as in Bollinger and Gillingham's.
    installers.learning_exponent: {low: -0.36, high: 0, shape: triangular}
    installers.spillover: [0.1, 0.9]                     # an assumption
    manufacturers.learning_exponent: {low: -0.319, high: 0, shape: triangular}   # a trend may pass for learning
    elsewhere.surplus_weight: [0, 1]                     # from American households alone to all buyers
    elsewhere.benefit_usd_per_w: {low: 0, high: 2.5, shape: triangular}          # an assumption
    # From Gerarden's (2018) elasticity for panels, restated for whole systems, to Gillingham and Tsvetanov's (2019).
    elsewhere.elasticity: {low: -3.9, high: -0.65, shape: triangular}
    areas.households: [0.6, 1]                           # the count includes buildings that are not homes
    damages.co2e_kg_per_mwh: {low: 0.5, high: 1.5, shape: triangular}            # an assumption about the future grid
    damages.usd_per_mwh: {low: 0.5, high: 2, shape: lognormal}                   # an assumption
