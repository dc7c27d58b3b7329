"""``python -m ebdeblur``."""

from ebdeblur.cli import main

if __name__ == "__main__":
    main(prog_name="ebdeblur")
