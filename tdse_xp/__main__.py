"""`python -m tdse_xp` is the `tdse-xp` command."""

from tdse_xp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
