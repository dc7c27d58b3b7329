"""The search for a blur, and the choice among families."""
