"""Holds only the workers' command, which users' job scripts name."""
