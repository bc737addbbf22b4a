"""Users' names as identifiers and comments."""

import re

import pytest

from flowgraph.files.exchange.c.reserved import is_reserved, is_reserved_for_fields
from flowgraph.files.exchange.names import Names, comment_text, identifier


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("y", "y"),
        ("lambda_", "lambda_"),
        ("plant/x", "plant_x"),
        ("G√Q", "G_sqrt_Q"),
        ("Do⁻¹", "Do_inverse"),
        ("M'", "M_prime"),
        ("Δλ", "Deltalambda"),
        ("größe", "grosse"),
        ("2nd", "x2nd"),
        ("__LINE__", "LINE"),
        ("速度", "u901F_u5EA6"),
        ("a\n", "a"),
    ],
)
def test_an_identifier_stays_close_to_the_name(name, expected):
    assert identifier(name) == expected


@pytest.mark.parametrize(
    "text",
    ["*/ x /*", "a\\\nb", "a??/\nb", "???/", "/*/*/", "\uff0a\uff0f", "\u202e\0\r", "*\u0301/"],
)
def test_a_comment_cannot_be_left(text):
    assert not re.search(r"\*/|/\*|\?\?|\\|[^ -~]", comment_text(text))


def test_names_that_need_no_change_keep_their_places():
    wanted = ["a b", "a_b", "int", "int_", "a-b", "a_b_2", "I", "y1", "x" * 80, "x" * 81]
    found = Names(is_reserved_for_fields).for_all(wanted)
    assert found[:8] == ["a_b_3", "a_b", "int_2", "int_", "a_b_4", "a_b_2", "I_", "y1"]
    assert len({name[:63] for name in found}) == len(wanted)


def test_a_variable_hides_no_function_or_type():
    names = Names(is_reserved)
    wanted = ["y1", "sqrtf", "int32_t", "FP_NAN", "FP_NAN", "w", "w"]
    assert [*map(names.new, wanted)][:4] == ["y1_", "sqrtf_", "int32_t_", "FP_NAN_"]
    assert len(names.taken) == len(wanted)
