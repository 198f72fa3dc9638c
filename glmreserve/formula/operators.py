"""What the operators of a formula would do, read from patsy's parse tree before it expands them."""

import math
from typing import Any

# Interactions of up to this order are already far past any limit, so higher ones aren't counted.
_HIGHEST_ORDER_COUNTED = 20


def code_of(node: Any) -> str:
    """Quote the part of the formula that a node of the tree stands for."""
    return node.origin.relevant_code()


def arithmetic_meant(node: Any) -> str | None:
    """Find the first operator that was meant as arithmetic, and say what to write in its place."""
    cure = _cure_between_operands(node) or _cure_for_difference(node)
    if cure:
        return cure
    for side in node.args:
        cure = arithmetic_meant(side)
        if cure:
            return cure
    return None


def _cure_between_operands(node: Any) -> str | None:
    """Mend a power, product or ratio of two plain operands, such as ``dev**2`` or ``1/dev``."""
    if len(node.args) != 2 or any(side.args for side in node.args):
        return None
    left, right = (code_of(side).strip() for side in node.args)
    if node.type == "**":
        return _cure_for_power(left, right)
    if node.type in ("*", ":") and left == right:
        return _cure_for_power(left, "2")
    has_number = any(side.type != "PYTHON_EXPR" for side in node.args)
    if node.type in ("*", "/") and has_number:
        return f"I({left} {node.type} {right})"
    return None


def _cure_for_power(base: str, power: str) -> str:
    """Say how to write a power, and for a whole one how to write the polynomial too."""
    cure = f"I({base}**{power})"
    if power.isdigit():
        cure += f", or poly({base}, {power}) with the lower powers"
    return cure


def _cure_for_difference(node: Any) -> str | None:
    """Mend a number that is subtracted, as in ``dev - 2`` or ``(dev - 1)**2``."""
    if node.type == "-" and len(node.args) == 2 and node.args[1].type == "NUMBER":
        return f"I(... - {code_of(node.args[1])})"
    if node.type == "**":
        base = node.args[0]
        if base.type == "-" and base.args[-1].type != "PYTHON_EXPR":
            return f"I({code_of(node)})"
    return None


def most_terms(node: Any) -> int:
    """Bound the number of terms that a formula expands to, long before patsy could list them."""
    sizes = [most_terms(side) for side in node.args]
    if not sizes:
        return 1
    if len(sizes) == 1 or node.type == "-":
        return sizes[0]
    left, right = sizes
    if node.type == ":":
        return left * right
    if node.type == "*":
        return left * right + left + right
    if node.type != "**":
        return left + right
    power = code_of(node.args[1]).strip()
    if not power.isdigit():
        return left
    highest_order = min(int(power), left, _HIGHEST_ORDER_COUNTED)
    return sum(math.comb(left, order) for order in range(1, highest_order + 1))
