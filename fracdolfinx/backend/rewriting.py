"""Rewrites UFL expressions from their leaves up, by a plain function."""

from collections.abc import Callable
from typing import Any

import ufl
from ufl.corealg.map_dag import map_expr_dags


def rewritten(given: Any, kinds: Any, rule: Callable[[Any], Any]) -> Any:
    """A form or an expression in which `rule` has replaced each node of some `kinds`, after that node's operands.

    One pass serves all the integrands, so a node that several of them share is replaced once.
    """

    def visit(node: Any, *operands: Any) -> Any:
        if any(new is not old for new, old in zip(operands, node.ufl_operands)):
            node = node._ufl_expr_reconstruct_(*operands)
        return rule(node) if isinstance(node, kinds) else node

    if not isinstance(given, ufl.Form):
        return map_expr_dags(visit, [given])[0]
    pairs = zip(given.integrals(), map_expr_dags(visit, [item.integrand() for item in given.integrals()]))
    return ufl.Form([item.reconstruct(new) for item, new in pairs if not isinstance(new, ufl.classes.Zero)])
