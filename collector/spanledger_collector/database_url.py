"""Reads the URL of a database. It holds a password, so no message repeats any of it."""

from sqlalchemy import URL, exc, make_url

from spanledger_collector.errors import InvalidError


def parse_url(setting: str, text: str, schemes: tuple[str, ...]) -> URL:
    try:
        url = make_url(text.strip())
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.drivername.lower() not in schemes:
        raise InvalidError(
            f"The setting {setting} must look like {schemes[0]}://USER:PASSWORD@HOST:PORT/DATABASE."
        )
    if "@" in f"{url.host}{url.database}" or (url.password is not None and text.count("@") > 1):
        raise InvalidError(
            f"In the setting {setting}, write an @ within a name or password as %40."
        )
    return url.set(drivername=url.drivername.lower())
