"""Numbers in delimited text."""
