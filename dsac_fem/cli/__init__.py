"""The command line. Each command imports what it needs, and `--help` needs nothing."""
