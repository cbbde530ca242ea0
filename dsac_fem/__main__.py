"""`python -m dsac_fem`."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
