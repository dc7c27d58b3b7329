"""The papers' tables and figures, redrawn with the public API. Run one as ``python -m experiments.NAME``."""
