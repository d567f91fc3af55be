"""A case: its settings, and the tables that they name."""
