"""The kernel of a volume: from beads, from the optics, and what the stack itself says about it."""
