"""The files of Sleep-EDF's cassette study: which exist, and where to get them."""

import csv
import hashlib
import io
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from importlib.resources import files
from pathlib import Path
from typing import Any
from uuid import uuid4

from .._utils.validation import import_optional
from ..sleep._recordings.recording import PathLike, as_path

# The folder that MNE's own fetcher fills, so that both share their downloads.
_FOLDER = "physionet-sleep-data"
# Several times the largest file of the study.
_MAX_DOWNLOAD = 2**28


def list_nights() -> dict[tuple[int, int], dict[str, str]]:
    """Map each (subject, night) to the SHA-1 of its PSG and hypnogram, by file name."""
    package = import_optional("mne.datasets.sleep_physionet", extra="sleep")
    index = (files(package) / "age_records.csv").read_text(encoding="utf-8")
    rows = csv.DictReader(index.splitlines())
    nights: dict[tuple[int, int], dict[str, str]] = {}
    for row in sorted(rows, key=lambda row: row["record type"] != "PSG"):
        key = int(row["subject"]), int(row["night"])
        nights.setdefault(key, {})[row["fname"]] = row["sha"]
    return nights


def find_data_home(data_home: PathLike | None) -> Path:
    """Return the folder that the argument, or else MNE's settings, point to."""
    if data_home is None:
        mne = import_optional("mne", extra="sleep")
        data_home = (
            mne.get_config("PHYSIONET_SLEEP_PATH")
            or mne.get_config("MNE_DATA")
            or "~/mne_data"
        )
    # Workers need not share the caller's working directory.
    return as_path("data_home", data_home).absolute()


class _Buffer(io.BytesIO):
    """Holds a download until it is known to be whole."""

    def write(self, chunk: Any) -> int:
        if self.tell() > _MAX_DOWNLOAD:
            raise ValueError(f"the server sent more than {_MAX_DOWNLOAD:,} bytes.")
        return super().write(chunk)


@dataclass(frozen=True)
class Store:
    """A data home, and how to download what it lacks."""

    home: Path
    download_if_missing: bool
    base_url: str | None
    timeout: float
    # Tells this store's unfinished files from those of other programs.
    token: str = field(default_factory=lambda: uuid4().hex)

    def get(self, name: str, sha1: str) -> Path:
        """Return the path of a file, downloading it if it is not on disk."""
        if path := self._find(name):
            return path
        if not self.download_if_missing:
            raise FileNotFoundError(
                f"{name} is not in {self.home / _FOLDER}. Put it there, or pass "
                "download_if_missing=True."
            )
        return self._download(name, sha1)

    def remove_unfinished(self) -> None:
        """Remove what a worker was writing when joblib killed it."""
        with suppress(OSError):
            for path in (self.home / _FOLDER).glob(f".*.{self.token}"):
                path.unlink(missing_ok=True)

    def _find(self, name: str) -> Path | None:
        # The eighth character only tells who scored the night.
        pattern = f"{name[:7]}?{name[8:]}".lower()
        # "sleep-cassette" is the folder's name in PhysioNet's own archive.
        for folder in (self.home / _FOLDER, self.home / "sleep-cassette", self.home):
            if (folder / name).is_file():
                return folder / name
            alike = [x for x in folder.glob("*") if fnmatch(x.name.lower(), pattern)]
            if len(alike) > 1:
                raise ValueError(
                    f"{folder} lacks {name}, and has several files that could stand "
                    f"for it: {sorted(path.name for path in alike)}. Keep one."
                )
            if alike:
                return alike[0]
        return None

    def _download(self, name: str, sha1: str) -> Path:
        pooch = import_optional("pooch", extra="sleep")
        study = import_optional("mne.datasets.sleep_physionet.age", extra="sleep")
        url = f"{(self.base_url or study.BASE_URL).rstrip('/')}/{name}"
        folder = self.home / _FOLDER
        # pooch.retrieve would log, and leave a file that only its owner can read.
        download = pooch.HTTPDownloader(timeout=self.timeout, chunk_size=2**16)
        content, unfinished = _Buffer(), folder / f".{name}.{self.token}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            download(url, content, None)
            found = hashlib.sha1(content.getbuffer(), usedforsecurity=False)
            if found.hexdigest() != sha1:
                raise ValueError(f"its SHA-1 checksum is not {sha1}.")
            try:
                unfinished.write_bytes(content.getbuffer())
                unfinished.replace(folder / name)
            finally:
                unfinished.unlink(missing_ok=True)
        except (OSError, ValueError) as error:
            raise OSError(
                f"Could not download {name}. Try again, or get it by hand from {url} "
                f"and put it in {folder}. The cause was: {error}"
            ) from error
        return folder / name
