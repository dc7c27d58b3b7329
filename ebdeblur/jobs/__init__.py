"""Files in, files out: the plan, one job, its outputs, and batches on workers or a cluster."""
