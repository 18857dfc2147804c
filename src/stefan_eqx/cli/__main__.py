"""`python -m stefan_eqx.cli`."""

from stefan_eqx.cli import main

main()
