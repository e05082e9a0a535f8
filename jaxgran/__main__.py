"""`python -m jaxgran`."""

from .cli import main

main()
