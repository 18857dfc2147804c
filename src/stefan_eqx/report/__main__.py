"""`python -m stefan_eqx.report STAMP`: how the workflow's rules make tables, figures and the page."""

from stefan_eqx.report.jobs import ACTIONS
from stefan_eqx.study.runner import main

main(ACTIONS)
