"""The benchmark behind docs/performance.md. Run it from the repository's root with `python -m benchmarks`."""
