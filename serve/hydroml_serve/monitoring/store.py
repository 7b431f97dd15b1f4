"""The plant's SQLite file: its tables, its format version, and the lock that keeps a second server out."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hydroml_serve.settings import SettingsError

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"hydr")
TABLES = """
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT, unit TEXT NOT NULL, model TEXT, version TEXT,
    start REAL NOT NULL, "end" REAL NOT NULL, clock TEXT NOT NULL,
    indicator TEXT NOT NULL, level TEXT NOT NULL, peak REAL, open INTEGER NOT NULL, detail TEXT,
    acknowledged TEXT,  -- JSON
    told TEXT,          -- the level of which the receivers were last told
    stored REAL NOT NULL
);
CREATE INDEX events_of_unit ON events (unit, start);
CREATE INDEX events_by_start ON events (start);
CREATE INDEX open_events ON events (unit) WHERE open;
CREATE TABLE shelves (
    unit TEXT, indicator TEXT, until REAL NOT NULL, "by" TEXT NOT NULL, note TEXT NOT NULL,
    PRIMARY KEY (unit, indicator)
);
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, receiver TEXT NOT NULL, body BLOB NOT NULL);
CREATE INDEX outbox_of_receiver ON outbox (receiver, id);
-- What each model remembers of each unit, as JSON.
CREATE TABLE watches (
    unit TEXT, model TEXT, origin TEXT NOT NULL, clock TEXT NOT NULL, memory BLOB NOT NULL,
    PRIMARY KEY (unit, model)
);
-- One series for each version of a model on a unit. `layout` names the float64 numbers of its samples.
CREATE TABLE series (id INTEGER PRIMARY KEY, unit TEXT NOT NULL, model TEXT NOT NULL, layout BLOB NOT NULL);
CREATE INDEX series_of_unit ON series (unit, model);
CREATE TABLE samples (
    series INTEGER, time REAL, numbers BLOB NOT NULL, PRIMARY KEY (series, time)
) WITHOUT ROWID;
CREATE TABLE waveforms (series INTEGER, time REAL, numbers BLOB NOT NULL, PRIMARY KEY (series, time));
"""


class Store:
    """`db` is the one connection that writes. Only one thread may use it at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        try:
            self._lock = self._locked()
            self.db = sqlite3.connect(self.path, 10, isolation_level=None, check_same_thread=False)
            self.db.row_factory = sqlite3.Row
            self._prepare()
        except sqlite3.Error as error:
            raise SettingsError(
                f"the store {path} cannot be opened: {error}. Check `store` in the plant file, and that its "
                "folder exists on a local disk and may be written to."
            ) from None

    def _locked(self) -> sqlite3.Connection:
        """The system ends the lock with the process, however that ends."""
        lock = sqlite3.connect(f"{self.path}.lock", 1, isolation_level=None, check_same_thread=False)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if "locked" not in str(error):
                raise
            raise SettingsError(
                f"another server uses {self.path}. Stop it, or name another `store`."
            ) from None
        return lock

    def _prepare(self) -> None:
        is_new = check_format(self.db, self.path)
        self.db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY;"
            "PRAGMA cache_size = -16000; PRAGMA wal_autocheckpoint = 4000;"
            "PRAGMA journal_size_limit = 64000000"
        )
        if is_new:
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
            self.db.executescript(f"BEGIN; {TABLES} {marks} COMMIT")

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """For any thread. It sees only what is committed, and holds up no writing."""
        with closing(read_only(self.path)) as db:
            db.row_factory = sqlite3.Row
            yield db

    def close(self) -> None:
        self.db.close()
        self._lock.close()


def read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", 10, uri=True)


def check_format(db: sqlite3.Connection, path: Path) -> bool:
    """Whether the file is still empty. Refuses one that is another program's, or a newer release's."""
    application, version = (
        db.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version")
    )
    if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
        return True
    if application != APPLICATION_ID:
        raise SettingsError(f"{path} is another program's database. Name another `store` in the plant file.")
    if version > FORMAT_VERSION:
        raise SettingsError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade hydroml."
        )
    return False
