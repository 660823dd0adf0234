"""Study files, and the runner that chains the steps."""
