# Each target makes its own virtual environment, so a machine needs only Python 3.11+ and make.
PYTHON ?= python3

.PHONY: demo test verify lint docs bench clean

demo: .venv-demo/ready
	.venv-demo/bin/python examples/paper_example_2.py

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n auto

verify: .venv-test/ready
	.venv-test/bin/python -m pytest -n auto -m slow

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks

clean:
	rm -rf .venv-demo .venv-test .venv-docs .venv-bench site

EXTRAS_test = [test,lint]
EXTRAS_docs = [docs]
EXTRAS_bench = [bench]

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@
