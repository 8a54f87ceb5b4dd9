"""The benchmarks of ``make bench``. docs/performance.md gives their method and their figures."""
