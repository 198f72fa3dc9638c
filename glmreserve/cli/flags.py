"""The flags that stand for Python's keywords, which the parser and the advice must agree on."""

#: The keywords of a model that take a triangle besides its first.
SECOND_TRIANGLES = ("reported_counts", "closed_counts", "outstanding", "paid", "incurred")
#: The other keywords of a model that have a flag of their own, each with its help.
MODEL_FLAGS = {
    "formula": 'a patsy formula, such as "C(origin) + dev + np.log(dev)"; it is run as Python',
    "family": "of a GLM: odp, poisson, gamma, tweedie or normal",
    "power": 'of the Tweedie family: a number, or "estimate"',
    "offset": 'such as "np.log(exposure)"',
    "dispersion": 'a formula for the scale, such as "C(dev > 3)"',
    "exclude": 'cells to leave out, such as "calendar == 2008"',
    "variance_power": "of the link ratios: 1 is the volume-weighted average",
    "tail": "a tail factor, exponential or inverse_power",
    "tail_periods": "periods to forecast past the data",
    "loss_ratio": "the prior per unit of exposure, such as 0.75",
}
#: The flag that sets each of these keywords to False.
OPPOSITES = {
    "exposure": "--no-exposure",
    "cumulative": "--incremental",
    "transpose": "--no-transpose",
    "dayfirst": "--monthfirst",
}


def flag_of(keyword: str) -> str:
    """Spell one of Python's keywords as a flag, such as --as-of for as_of."""
    return "--" + keyword.replace("_", "-")
