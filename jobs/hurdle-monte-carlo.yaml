# Bias and coverage of the hurdle's estimators, with and without instruments.
kind: hurdle
title: The hurdle's estimators on simulated panels
seed: 1
output: ../runs/hurdle-monte-carlo
monte_carlo: {replications: 5000, areas: 1000, periods: 7}
