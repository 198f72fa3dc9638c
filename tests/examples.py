"""An example of any built-in method, made from the names of the fields that it requires."""

from dataclasses import MISSING, fields

from glmreserve import registry
from tests.helpers import CASE, CLOSED, INCURRED, MEDMAL_PAID, PAID, REPORTED, RIEGEL

METHODS = {name: registry.exported(name) for name in registry.METHODS}
# Each holds triangles of the same claims, under the names that methods give their fields.
DATA_SETS = [
    {"triangle": RIEGEL},
    {"paid": MEDMAL_PAID, "incurred": INCURRED, "outstanding": CASE},
    {"amounts": PAID, "paid": PAID, "reported_counts": REPORTED, "closed_counts": CLOSED},
    {"book": {"medical": MEDMAL_PAID / 1000, "motor": PAID}},
]


def required_fields(kind):
    return [x.name for x in fields(kind) if x.default is MISSING and x.default_factory is MISSING]


def takes_only_a_book(kind):
    return required_fields(kind) == ["book"]


def example_arguments(kind):
    """Give the keywords of a method's plainest example."""
    required = required_fields(kind)
    suitable = [data for data in DATA_SETS if set(required) <= set(data)]
    assert suitable, f"{kind.__name__} requires {required}. Add such data to DATA_SETS."
    arguments = {name: suitable[0][name] for name in required}
    if "loss_ratio" in [field.name for field in fields(kind)]:  # it needs this, or another prior
        arguments["loss_ratio"] = 0.75
    return arguments


def example(kind):
    return kind(**example_arguments(kind))
