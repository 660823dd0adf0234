"""The engine that makes runs, and its two drivers: a lazy graph and a stream of tasks."""
