"""The weights that minimise Stein's unbiased risk estimate (SURE), by its gradient SUGAR."""
