# Shortcuts. Each target sets up the virtual environment that it needs.
PYTHON ?= python3

.PHONY: benchmark speed test test-slow test-lowest test-outside lint docs tutorial

benchmark: .venv/ready
	.venv/bin/uav-beam benchmark $(ARGS)

speed: .venv/ready
	.venv/bin/python -m benchmarks.speed $(ARGS)

test: .venv-dev/ready
	.venv-dev/bin/python -m pytest $(ARGS)

test-slow: .venv-dev/ready
	.venv-dev/bin/python -m pytest -m "slow and not outside" $(ARGS)

# The tests, with the oldest release of each dependency that pyproject.toml allows.
test-lowest: .venv-lowest/ready
	.venv-lowest/bin/python -m pytest $(ARGS)

test-outside: .venv-outside/ready
	.venv-outside/bin/python -m pytest -m outside $(ARGS)

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/lint-imports
	.venv-dev/bin/mypy

# Writes the site to site/. Any warning is an error.
docs: .venv-dev/ready
	.venv-dev/bin/python -m mkdocs build --strict $(ARGS)

# Runs the notebook, and stores its outputs.
tutorial: .venv-dev/ready
	.venv-dev/bin/python -m tests.project.tutorial

.venv/ready: INSTALL = .
.venv-dev/ready: INSTALL = ".[dev]"
.venv-lowest/ready: INSTALL = ".[dev]" $(shell $(PYTHON) tests/project/lowest_versions.py)
# DeepMIMO holds NumPy back, so the outside packages stay out of .venv-dev.
.venv-outside/ready: INSTALL = ".[dev,raytracing]" sionna-no-rt "deepmimo>=4.0.5,<5"

%/ready: pyproject.toml Makefile
	$(PYTHON) -m venv $*
	$*/bin/pip install --quiet --editable $(INSTALL)
	touch $@
