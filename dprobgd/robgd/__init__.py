"""The four algorithms of the paper."""
