"""`python -m uqflow.cluster.worker ADDRESS`: job scripts name this module, so it never moves."""

from uqflow.execution.cluster.worker import main

if __name__ == "__main__":
    main()
