"""Which pixels count. Each source of distrust is a function that returns a `Verdict`, or None if it finds nothing.

Every later stage reads only the product of their weights. "At least this bright" is a flag of its own.
"""
