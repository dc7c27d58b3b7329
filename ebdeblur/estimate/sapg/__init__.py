"""Maximum marginal likelihood by stochastic approximation proximal gradient (SAPG)."""
