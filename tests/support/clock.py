"""For tests that take their calls to be today's, or this month's, by the real clock."""

import time

_DAY = 86_400
_AFTER = 10  # a call that has just ended began some seconds ago


def keep_clear_of_midnight(seconds):
    """Waits for the next UTC day, if this one has fewer than `seconds` left."""
    wait = (_AFTER - time.time()) % _DAY
    if wait < seconds + _AFTER:
        time.sleep(wait)
