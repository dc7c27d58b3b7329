"""The public functions: an array in, a result out, and no file touched."""
