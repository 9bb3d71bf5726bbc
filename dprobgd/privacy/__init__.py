"""The privacy layer: noise, the ledger, the accountants and the mechanisms."""
