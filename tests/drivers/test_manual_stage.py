import math

import pytest

from pnlab.drivers.manual_stage import ManualStage


def answering(*lines):
    prompts, answers = [], iter(lines)
    return ManualStage(lambda prompt: prompts.append(prompt) or next(answers)), prompts


@pytest.mark.parametrize(
    ("typed", "kelvin"), [("", 300), (" 301.5 ", 301.5), ("27 C", 300.15), ("77 K", 77)]
)
def test_the_reading_is_what_was_typed(typed, kelvin):
    stage, prompts = answering(typed)
    assert math.isnan(stage.read().temperature)
    stage.set_target(300)
    assert stage.read().temperature == pytest.approx(kelvin)
    assert "300 K" in prompts[0]


@pytest.mark.parametrize(
    ("typed", "complaint"), [("27", "add its unit"), ("warm", "not a number"), ("-300 C", "zero")]
)
def test_a_doubtful_answer_is_asked_for_again(typed, complaint):
    stage, prompts = answering(typed, "299")
    stage.set_target(300)
    assert complaint in prompts[1]
    assert stage.read().temperature == 299
