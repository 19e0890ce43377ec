import tomllib

import pytest

from pnlab.core.disk import data_folder
from pnlab.core.errors import InputError
from pnlab.measure.procedure import load_procedure, to_procedure
from pnlab.workflow.procedure_form import PROCEDURE_KINDS, form_fields, procedure_text


def from_form(kind, typed):
    return to_procedure(tomllib.loads(procedure_text(kind, typed)), "the form")


@pytest.mark.parametrize("kind", PROCEDURE_KINDS)
def test_an_untouched_form_is_the_shipped_procedure(kind):
    typed = {field.key: field.shipped for field in form_fields(kind)}
    assert from_form(kind, typed) == load_procedure(data_folder("procedures") / f"{kind}.toml")


def test_the_form_has_the_keys_and_choices_of_nested_tables():
    fields = {field.key: field for field in form_fields("temperature")}
    assert fields["cv.correction"].choices == ("none", "open", "open-short")
    assert fields["iv.pulsed"].choices == ("true", "false")
    assert fields["settle.hold"].shipped == "60 s"


@pytest.mark.parametrize("typed", ["1\ncheck = false", '1 V"\ncheck = false', "high"])
def test_a_text_sets_only_its_own_key(typed):
    with pytest.raises(InputError, match="stop"):
        from_form("iv", {"stop": typed})
