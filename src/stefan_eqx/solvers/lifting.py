"""This module takes the numbers and tables out of formulas, and leaves names in their place.

A solver passes them to its compiled code as arguments, so that problems which differ only in their
numbers share that code.
"""

from stefan_eqx.problem import Formula, Problem, Table, Tree, Value


class Lifter:
    """A lifter rewrites formulas of the problem `source`, and collects what it takes out of them.

    `numbers` and `tables` hold those values by their new names. Each name has a space in it, so it
    cannot be one from a problem file.
    """

    def __init__(self, source: Problem) -> None:
        self.source = source
        self.numbers: dict[str, float] = {}
        self.tables: dict[str, Table] = {}

    def lift(self, value: Value) -> Tree:
        """Return the tree of `value`, with a new name for each table and each constant subtree.

        The problem's named constants are expanded. Variables and unknown constants stay.
        """
        if isinstance(value, Table):
            self.tables[name := f"table {len(self.tables)}"] = value
            return name
        if self._is_fixed(value):
            name = f"number {len(self.numbers)}"
            self.numbers[name] = float(self.source.evaluate(value, {}))
            return name
        if not isinstance(value.tree, tuple):
            constant = self.source.constants.get(str(value.tree))
            return value.tree if constant is None else self.lift(constant)
        operation, operands = value.tree[0], [Formula(tree) for tree in value.tree[1:]]
        if operation == "lookup":
            return value.tree
        # A whole power must stay a literal, to have every derivative at the base 0.
        if (
            operation == "^"
            and self._is_fixed(operands[1])
            and (power := float(self.source.evaluate(operands[1], {}))).is_integer()
        ):
            return ("^", self.lift(operands[0]), power)
        return (operation, *map(self.lift, operands))

    def _is_fixed(self, value: Value | None) -> bool:
        """Return whether `value` is a formula that depends on no variable, table or unknown."""
        return isinstance(value, Formula) and all(
            self._is_fixed(self.source.constants.get(name)) for name in value.names
        )
