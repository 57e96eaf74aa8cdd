"""``python -m adjointfem``: the command, where its script is not on PATH."""

from _adjointfem_cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
