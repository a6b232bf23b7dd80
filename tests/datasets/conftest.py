"""The fetcher's tests write their nights as the reader's tests do."""

from tests.sleep.conftest import (  # noqa: F401
    check_night,
    write_hypnogram,
    write_psg,
)
