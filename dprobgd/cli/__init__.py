"""The `dprobgd` command."""
