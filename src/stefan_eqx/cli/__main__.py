"""`python -m stefan_eqx.cli` runs the `stefan-eqx` command."""

from stefan_eqx.cli import main

main()
