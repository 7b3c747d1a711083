"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest

from sionna_hybrid.command.options.parser import make_parser
from tests.stored import surface


@pytest.fixture(params=["version1", "release_0_2_0"])
def release(request):
    return json.loads((Path(__file__).with_name(request.param) / "surface.json").read_text())


def test_released_arguments_keep_their_places_and_defaults_and_new_ones_are_optional(release):
    def by_position(arguments):
        return [row for row in arguments if row[1] == "POSITIONAL_OR_KEYWORD"]

    today = surface.signatures()
    for name, released in release["signatures"].items():
        assert by_position(today[name]) == by_position(released), name
        assert not [row for row in released if row not in today[name]], name
        assert all(row[2] is not None for row in today[name] if row not in released), name


def test_released_records_keep_their_fields(release):
    today = surface.records()
    assert {name: today[name] for name in release["records"]} == release["records"]


def test_released_flags_keep_their_defaults_and_choices(release):
    today = surface.flags(make_parser())
    for flag, (default, count, choices) in release["flags"].items():
        assert today[flag][:2] == [default, count], flag
        assert set(choices) <= set(today[flag][2]), flag
