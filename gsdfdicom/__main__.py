"""``python -m gsdfdicom``."""

from gsdfdicom.cli import main

if __name__ == "__main__":
    main(prog_name="gsdfdicom")
