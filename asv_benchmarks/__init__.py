"""Benchmarks for asv. FLOWSPARSE_BENCHMARK_SMALL=1 keeps one small size of each."""
