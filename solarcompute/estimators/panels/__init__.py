"""Linear, logit, Poisson and hurdle models, with fixed effects and an endogenous regressor."""
