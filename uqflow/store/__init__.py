"""The only code that knows Zarr: checkpoints, run status, identity and locking."""
