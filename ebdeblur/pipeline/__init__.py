"""One picture from start to end: channels, windows, tiles, batches and the report."""
