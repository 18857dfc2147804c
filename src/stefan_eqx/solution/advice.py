"""This module advises another method, and only one that would take the problem at hand.

A method's `refusal` and a failed check give the cause alone, since neither knows the other methods.
"""

from dataclasses import replace

from stefan_eqx.checks import Code, Verdict
from stefan_eqx.errors import InputError
from stefan_eqx.problem import UNSTATED_LABELS, Problem, unstated_functions
from stefan_eqx.solution.choice import GENERAL, SHARP
from stefan_eqx.solvers.methods import EVERY_METHOD, METHODS


def require_accepted(problem: Problem, method: str) -> None:
    """Raise an InputError if the method refuses the problem, and name the methods that do not."""
    if refusal := EVERY_METHOD[method].refusal(problem):
        names = dict.fromkeys([SHARP, GENERAL, *METHODS])
        others = [name for name in names if METHODS[name].refusal(problem) is None]
        remedy = f"Use {' or '.join(others)}" if others else "No other method takes it either"
        raise InputError(f"{method} cannot solve this problem: {refusal}. {remedy}")


def with_advice(problem: Problem, verdict: Verdict) -> Verdict:
    """Return the verdict, with what to do about a second front added to the check that found it."""
    if not verdict.needs_second_front:
        return verdict
    advice = _on_second_front(problem)
    checks = (
        replace(check, message=f"{check.message} {advice}")
        if check.code == Code.SECOND_FRONT
        else check
        for check in verdict.checks
    )
    return replace(verdict, checks=tuple(checks))


def _on_second_front(problem: Problem) -> str:
    """Return how to have a second front followed, or what in the problem prevents that."""
    # To state the other phase, or layers, takes away none of the general method's refusals.
    if refusal := METHODS[GENERAL].refusal(problem):
        return f"Only {GENERAL} follows a second front, and it refuses this problem: {refusal}."
    if len(problem.phases) == 2:
        return f"Solve by {GENERAL}, which follows any number of fronts."
    other = replace(*problem.phases.values(), initial=None)
    changed = replace(problem, phases={0: other, 1: other, **problem.phases})
    gaps = [gap for gap in unstated_functions(changed) if gap not in unstated_functions(problem)]
    steps = ["State both phases, or layers"]
    steps += [f"state {UNSTATED_LABELS[gap]}" for gap in gaps]
    steps += ["remove open_ends"] if problem.open_ends else []
    return f"{'; '.join(steps)}; and solve by {GENERAL}."
