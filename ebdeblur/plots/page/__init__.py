"""The before-and-after page of a run, and the index of a batch: single HTML files that need no network."""
