"""What a run is asked for, and what it has to tell."""
