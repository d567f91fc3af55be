"""Studies: the variants of a case, run over days and seeds, and compared with a baseline."""
