from pathlib import Path

from tests.compatibility.surface import surface


def test_the_public_surface_is_the_listed_one():
    listed = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    present = set(surface())
    assert sorted(listed - present) == [], "programs that use these would break"
    assert sorted(present - listed) == [], "list these in surface.txt, or make them private"
