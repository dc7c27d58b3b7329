"""One picture in four steps: survey, estimate, restore the tiles, report."""
