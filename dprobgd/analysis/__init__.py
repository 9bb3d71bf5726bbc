"""From raw columns to a model that can be published. All that it learns is on the ledger."""
