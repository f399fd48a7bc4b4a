"""Keeps pandas out of a process of ours.

pyarrow and DuckDB load it wherever it is installed, which costs 50 MB and a quarter of a second.
"""

import sys


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("spanledger does not load pandas", name=name)


def keep_pandas_out() -> None:
    sys.meta_path.insert(0, _NoPandas())
