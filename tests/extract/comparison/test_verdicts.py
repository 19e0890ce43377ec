"""The limits of agreement, as the manual's table states them."""

import pytest

from pnlab.core.result import Parameter
from pnlab.extract.comparison.verdicts import RULES


def verdict(name, measured, predicted, stderr=0.0, systematic=None):
    rule, found = RULES[name], Parameter(measured, stderr, "", systematic=systematic)
    allowance = rule.allowance(found, predicted, rule.accuracy * rule.unit(predicted))
    return rule.verdict(measured, predicted, allowance)


@pytest.mark.parametrize(
    ("names", "predicted", "near", "far", "precise", "vague"),
    [
        ("Is Is1 Ileak", 1, 1.09, 1.12, 0.7, 0.8),
        ("n", 1, 1.009, 1.011, 0.09, 0.11),
        ("n1", 2, 2.05, 2.07, 0.19, 0.21),
        ("Rs", 10, 10.45, 10.55, 2.5, 2.8),
        ("Ikf", 1, 1.45, 1.55, 0.7, 0.8),
        ("BV", 100, 128, 132, 23, 26),
        ("ND Neff", 1, 1.009, 1.011, 0.35, 0.38),
        ("gradient", 1, 1.019, 1.022, 0.35, 0.38),
        ("Vbi", 0.7, 0.718, 0.722, 0.09, 0.11),
        ("Cj0", 1, 1.009, 1.011, 0.16, 0.17),
        ("m", 0.5, 0.518, 0.522, 0.045, 0.055),
        ("dVdT", -2, -2.036, -2.044, 0.19, 0.21),
        ("Eg", 1.2, 1.218, 1.222, 0.08, 0.09),
        ("XTI", 3, 3.9, 4.1, 0.9, 1.0),
        ("barrier", 0.7, 0.718, 0.722, 0.06, 0.07),
        ("richardson", 1, 1.9, 2.1, 0.7, 0.76),
    ],
)
def test_each_figure_has_its_accuracy_and_a_limit_past_which_it_is_undetermined(
    names, predicted, near, far, precise, vague
):
    for name in names.split():
        assert verdict(name, near, predicted) == "agrees"
        assert verdict(name, far, predicted) == "differs"
        assert verdict(name, predicted, predicted, precise) == "agrees"
        assert verdict(name, predicted, predicted, vague) == "undetermined"


def test_three_standard_errors_and_twice_the_systematic_are_allowed():
    assert [verdict("n", n, 1, stderr=0.05) for n in (1.145, 1.155)] == ["agrees", "differs"]
    assert [verdict("n", n, 1, systematic=0.05) for n in (1.095, 1.105)] == ["agrees", "differs"]
