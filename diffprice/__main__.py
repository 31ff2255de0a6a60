"""`python -m diffprice`."""

from diffprice.cli.main import main

main()
