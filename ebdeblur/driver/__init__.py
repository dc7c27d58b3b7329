"""The one way from a recognised picture to its result: estimate, solve in tiles, check, report."""
