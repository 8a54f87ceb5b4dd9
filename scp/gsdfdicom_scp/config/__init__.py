"""The server's configuration: its tables, and reading them from a TOML file."""
