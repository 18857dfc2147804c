"""`python -m stefan_eqx.study STAMP`: how the workflow's rules run a job of the study."""

from stefan_eqx.study.jobs import ACTIONS
from stefan_eqx.study.runner import main

main(ACTIONS)
