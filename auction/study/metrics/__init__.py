"""What a study measures on each day. `names.py` lists it all."""
