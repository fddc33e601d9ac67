# Each target makes its own virtual environment, so a machine needs only Python 3.11+ and make.
PYTHON ?= python3
# The oldest dependencies have wheels only for the oldest Python.
OLDEST_PYTHON ?= python3.11

.PHONY: demo test verify lowest lint docs bench clean

demo: .venv-demo/ready
	.venv-demo/bin/python examples/paper_example_2.py

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n auto --dist worksteal

verify: .venv-test/ready lowest
	.venv-test/bin/python -m pytest -n auto -m slow

# The default tests, with every dependency at its lower bound. TESTS selects some.
lowest: .venv-lowest/ready
	NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/kernels" .venv-lowest/bin/python -m pytest -n auto $(TESTS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks

clean:
	rm -rf .venv-demo .venv-test .venv-lowest .venv-docs .venv-bench site

EXTRAS_test = [test,lint]
EXTRAS_docs = [docs]
EXTRAS_bench = [bench]

.venv-lowest/ready: pyproject.toml verification/lower_bounds.py
	$(OLDEST_PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python verification/lower_bounds.py > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --only-binary :all: --no-binary EoN --constraint .venv-lowest/pins.txt --editable ".[test]"
	touch $@

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@
