"""`python -m v2i_train` is the `v2i-gym` command."""

from v2i_train.cli import main

if __name__ == "__main__":
    main(prog_name="v2i-gym")
