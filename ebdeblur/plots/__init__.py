"""Figures of a run, a comparison and an unmixing."""
