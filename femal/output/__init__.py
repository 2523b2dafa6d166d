"""A run's folder: fields, tables, checkpoints and the record."""
