"""The same work done by uqflow and by a peer, for `python -m benchmarks.speed`.

These modules are imported in the peers' environments too, so each side imports its own library
inside its function.
"""
