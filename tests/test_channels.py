import pytest

from flarepipe import FlarepipeError
from flarepipe._channels import parse_channels


def test_channels_come_in_the_tensors_order():
    assert parse_channels("pil, AIA1600,aia94,pil") == ("aia94", "aia1600", "pil")


@pytest.mark.parametrize(("text", "cause"), [("hmi,aia170", "aia170"), (",", "No channel")])
def test_bad_channels_are_named(text, cause):
    with pytest.raises(FlarepipeError, match=cause):
        parse_channels(text)
