"""py-pde brings Numba, which FFCx would then take 0.3 s to load. Only py-pde is let see it."""

raise ImportError("hidden from the benchmarks")
