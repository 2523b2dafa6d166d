"""The typed scenario, its TOML reader, and expressions."""
