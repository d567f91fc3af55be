"""Recomputes every result from the inputs with plain arithmetic. It shares no code with the models."""
