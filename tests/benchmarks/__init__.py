"""The speed benchmark. Run `python -m tests.benchmarks --help` from the checkout."""
