"""Everything that the estimator for real tables may ask of the rows, and the only code that sees them.

A *unit* is what the guarantee protects: a row, or all rows of a person. A query bounds what one unit
adds to its total, and states the sensitivity that follows. A unit may also add nothing.
"""
