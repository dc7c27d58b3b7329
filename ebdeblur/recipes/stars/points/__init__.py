"""Stars as points: their light, their fit, and finding them."""
