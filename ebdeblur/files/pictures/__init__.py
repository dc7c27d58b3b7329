"""Pictures with their metadata, a file for each format."""
