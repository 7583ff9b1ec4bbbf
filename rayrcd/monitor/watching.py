"""The command that shows runs in TensorBoard, which reads object stores in its own way."""

import os
import shlex
from importlib.util import find_spec
from urllib.parse import parse_qsl, urlsplit

from rayrcd.store.folder import Folder


def how_to_watch(folder: Folder, *, siblings: bool = False) -> str:
    """A sentence for the user. With `siblings`, a local run is shown among the runs beside it."""
    if folder.local:
        directory = (folder.uri.rpartition("/")[0] if siblings else "") or folder.uri
        return f"Watch with: tensorboard --logdir {_quoted(directory)}"
    uri = urlsplit(folder.uri)
    scheme = "gs" if uri.scheme == "gcs" else uri.scheme
    bucket = uri.netloc.rpartition("@")[2]  # TensorBoard takes neither keys nor options from a URI
    command = f"tensorboard --logdir {_quoted(f'{scheme}://{bucket}{uri.path}')}"
    if scheme == "gs":
        return f"Watch with: {command}"
    if scheme != "s3":
        return "To watch it, copy its events.out.* files to a local folder for TensorBoard."
    options = dict(parse_qsl(uri.query))
    if endpoint := options.get("endpoint_override"):
        url = endpoint if "://" in endpoint else f"{options.get('scheme', 'https')}://{endpoint}"
        command = f"S3_ENDPOINT={_quoted(url)} {command}"
    if not find_spec("boto3"):
        command = f"pip install boto3 && {command}"
    return f"Watch with: {command}"


def _quoted(word: str) -> str:
    return f'"{word}"' if os.name == "nt" else shlex.quote(word)
