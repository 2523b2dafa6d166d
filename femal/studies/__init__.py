"""Front tracking, sweeps and verification."""
