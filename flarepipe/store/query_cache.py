"""cache/jsoc.sqlite: JSOC's replies, so that a rerun asks only what can have changed."""

import json
import sqlite3
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flarepipe.store.files import check_version, unwritable

FORMAT_VERSION = 1


class QueryCache:
    """JSON values by key. One that is not `final` serves only the run that stored it.

    A damaged file is started afresh: all that it held can be asked again.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None
        self._of_this_run: set[str] = set()

    def get(self, key: str) -> Any:
        """The value, or None."""
        for value, final in self._execute("SELECT value, final FROM replies WHERE key = ?", [(key,)]):
            if final or key in self._of_this_run:
                try:
                    return json.loads(zlib.decompress(value))
                except (zlib.error, TypeError, ValueError):
                    break
        return None

    def put(self, replies: Mapping[str, tuple[Any, bool]]) -> None:
        """Store each key's (value, final)."""
        rows = [(key, zlib.compress(json.dumps(v).encode()), final) for key, (v, final) in replies.items()]
        self._execute("REPLACE INTO replies VALUES (?, ?, ?)", rows)
        self._of_this_run.update(key for key, _, final in rows if not final)

    def expire(self, key: str) -> None:
        """Have the next run ask again."""
        self._execute("UPDATE replies SET final = 0 WHERE key = ?", [(key,)])
        self._of_this_run.add(key)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _execute(self, statement: str, rows: Sequence[tuple[Any, ...]], afresh: bool = False) -> list[Any]:
        try:
            with self._connect() as connection:
                return [found for row in rows for found in connection.execute(statement, row)]
        except sqlite3.DatabaseError as error:
            self.close()
            if afresh or error.sqlite_errorname not in ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"):
                raise unwritable(self._path, error) from error
        self._path.unlink(missing_ok=True)
        return self._execute(statement, rows, afresh=True)

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            connection = self._connection = sqlite3.connect(self._path, timeout=30)
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            check_version(self._path, version, FORMAT_VERSION)
            if version == 0:
                connection.execute("CREATE TABLE IF NOT EXISTS replies (key TEXT PRIMARY KEY, value, final)")
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        return self._connection
