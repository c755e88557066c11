"""The files at an address in Amazon S3, or in a store that speaks its protocol."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, NamedTuple

from skott_ray.errors import InputError

STORAGE_ADVICE = "Check the bucket's name, your AWS keys and their rights, and AWS_ENDPOINT_URL if the store is not AWS"

_ADDRESS = re.compile(r"([A-Za-z][\w+.-]+):/+(.*)", re.DOTALL)  # one letter is a drive; `Path` drops a second slash
_BUCKET = re.compile(r"[\w.-]{1,255}", re.ASCII)
_MISSING = ("NoSuchKey", "404")
_WRITTEN_BY_ANOTHER = ("PreconditionFailed", "ConditionalRequestConflict", *_MISSING)


class StorageError(Exception):
    """A request to the store failed, even when it was tried again. The message is the cause."""


class Version(NamedTuple):
    """A small file as it was read.

    Attributes:
        content: Its bytes.
        etag: The store's tag for that content.
        age: How many seconds ago it was written, by the store's own clock.
    """

    content: bytes
    etag: str
    age: float


def storage_address(name: str | os.PathLike[str]) -> str | None:
    """Return a name as `s3://bucket/path`, or None if it is a local path. Raises `InputError` for other addresses."""
    match = _ADDRESS.match(os.fspath(name))
    if not match:
        return None
    scheme, rest = match.groups()
    if scheme.lower() != "s3":
        raise InputError(
            f"results cannot be kept at a {scheme}:// address; name a folder, or s3://BUCKET/PATH. For another store "
            "that speaks S3's protocol, set AWS_ENDPOINT_URL"
        )
    bucket, *parts = rest.rstrip("/").split("/")
    if not _BUCKET.fullmatch(bucket) or "?" in rest or {"", ".", ".."} & set(parts):
        raise InputError(
            "an address in object storage must have the form s3://BUCKET/PATH, with nothing else; keys and the "
            "server go in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
        )
    return "/".join(["s3:/", bucket, *parts])


class Store:
    """The files under one address. Their names are relative to it. Every method may raise `StorageError`.

    Keys, region and server come from where AWS's own tools look for them.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self._bucket, _, path = address.removeprefix("s3://").partition("/")
        self._prefix = f"{path}/" if path else ""
        with _reporting_errors():
            self._client = _connect()

    def _locate(self, name: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + name}

    def list_files(self, folder: str = "", *, is_recursive: bool = False) -> list[str]:
        """Return the names of the files in a folder, whose name ends with a slash."""
        options = {"Bucket": self._bucket, "Prefix": self._prefix + folder} | (
            {} if is_recursive else {"Delimiter": "/"}
        )
        with _reporting_errors():
            pages = self._client.get_paginator("list_objects_v2").paginate(**options)
            names = [entry["Key"].removeprefix(self._prefix) for page in pages for entry in page.get("Contents", [])]
        # A key is any text, but these names become paths.
        return [name for name in names if "\\" not in name and not {"", ".", ".."} & set(name.split("/"))]

    def download(self, name: str, path: Path) -> None:
        """Copy a file to `path`, which appears whole or not at all."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with _reporting_errors():
            self._client.download_file(**self._locate(name), Filename=str(path))

    def upload(self, name: str, path: Path) -> None:
        """Copy a file from `path`. It appears whole or not at all."""
        kind = {"ContentType": "text/html; charset=utf-8"} if path.suffix == ".html" else None
        with path.open("rb") as file, _reporting_errors():
            self._client.upload_fileobj(file, **self._locate(name), ExtraArgs=kind)

    def delete(self, name: str) -> None:
        with _reporting_errors():
            self._client.delete_object(**self._locate(name))

    def read(self, name: str) -> Version | None:
        """Return a small file, or None if there is none."""
        with _reporting_errors(unless=_MISSING):
            answer = self._client.get_object(**self._locate(name))
            now = answer["ResponseMetadata"]["HTTPHeaders"].get("date")
            age = (parsedate_to_datetime(now) - answer["LastModified"]).total_seconds() if now else 0.0
            return Version(answer["Body"].read(), answer["ETag"], max(age, 0.0))
        return None

    def write_over(self, name: str, content: bytes, version: Version | None) -> None:
        """Write a small file, but only if it is still that version, or with None still missing."""
        condition = {"IfMatch": version.etag} if version else {"IfNoneMatch": "*"}
        with _reporting_errors(unless=_WRITTEN_BY_ANOTHER):
            self._client.put_object(**self._locate(name), Body=content, **condition)


def _connect() -> Any:
    """Return a client that gives up on a silent server within a minute."""
    from urllib.request import getproxies

    import boto3  # slow to import
    import botocore.config
    import botocore.session

    config = botocore.config.Config(
        connect_timeout=5,
        read_timeout=15,
        retries={"mode": "standard", "total_max_attempts": 3},
        request_checksum_calculation="when_required",  # not all stores take the newer checksums
        # Keys may be renewed later, when the embedded Ray has set a proxy that refuses everything.
        proxies=None if getproxies() else {},
    )
    session = botocore.session.get_session()
    session.set_default_client_config(config)
    try:
        return boto3.Session(botocore_session=session).client("s3")
    except ValueError as error:  # a malformed AWS_ENDPOINT_URL
        raise StorageError(str(error)) from error


@contextmanager
def _reporting_errors(unless: tuple[str, ...] = ()) -> Iterator[None]:
    """Turn boto3's errors into `StorageError`. An answer with one of these codes only ends the block."""
    from boto3.exceptions import Boto3Error
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except ClientError as error:
        answer = error.response.get("Error", {})
        if answer.get("Code") not in unless:
            raise StorageError(f"{str(answer.get('Message')).rstrip('.')} ({answer.get('Code')})") from error
    except (BotoCoreError, Boto3Error) as error:
        raise StorageError(str(error).rstrip(".")) from error
