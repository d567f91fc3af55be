"""The yes-or-no decisions: which blocks are accepted, which units run, and when a store sells."""
