"""What a budget will buy, foretold from public numbers alone."""
