# Needs only Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
# Two test processes with one BLAS thread each: many tests start worker processes of their own.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

.PHONY: demo test test-slow test-cluster test-versions test-newest test-lowest bytecode
.PHONY: lint docs wheel soak bench accuracy rare-events clean

demo: .venv/.installed
	$(BIN)/uqflow run pipelines/flood/correlated.toml

test: bytecode
	$(PYTEST)

test-slow: bytecode
	$(PYTEST) -m slow

# Needs root, and the Debian packages that docs/clusters.md names. Each file has a SLURM of its own.
# mpirun and srun listen on every interface, so the tests get a network with only loopback. Its
# second address is for getaddrinfo, which otherwise takes it for one without IPv4.
test-cluster: bytecode
	unshare --net --uts sh -ec 'hostname localhost; ip link set lo up; \
		ip address add 127.0.0.2/8 dev lo; \
		$(BIN)/pytest -q -n 3 --dist loadfile -m slurm tests/execution/cluster'

test-versions: test-newest test-lowest

test-newest test-lowest: test-%: | $(BIN)/python
	bash .ci/check-versions $*

# Under PYTHONDONTWRITEBYTECODE, each process that a test starts would compile the package anew.
bytecode: .venv/.installed-test
	@$(BIN)/python -m compileall -q uqflow

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site is build/docs/index.html. It is built afresh, so that no warning of an earlier build is lost.
docs: .venv/.installed-docs
	rm -rf build/docs build/docs-source
	$(BIN)/python docs/site/gather.py build/docs-source
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs \
		--doctree-dir build/docs-source/.doctrees build/docs-source build/docs
	$(BIN)/python docs/site/check.py build/docs

wheel: .venv/.installed-dev
	bash .ci/check-package

soak: .venv/.installed
	$(BIN)/python -m benchmarks.soak

bench: .venv/.installed
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.waits
	$(BIN)/python -m benchmarks.scale

accuracy: .venv/.installed
	$(BIN)/python -m pip install -q 'uqtestfuns==0.7.*'
	$(BIN)/python -m benchmarks.accuracy

rare-events: .venv/.installed-test
	$(BIN)/python -m benchmarks.rare_events

clean:
	rm -rf build dist pipelines/*/*.zarr pipelines/*/*.runs

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("uqflow needs Python 3.11 or later; name one, as in: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[docs]'
	@touch $@ .venv/.installed

# s3fs needs one release of botocore, and moto needs the boto3 of the same number. Left to find
# that pair itself, pip takes ten minutes.
.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[s3]'
	$(BIN)/python -m pip install -q -e '.[s3,$*]' \
		"boto3==$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')"
	@touch $@ .venv/.installed $(if $(filter dev,$*),.venv/.installed-docs .venv/.installed-test)
