"""The printed command. The store is a mock, and TensorBoard is not started."""

import pytest

from rayrcd.monitor import watching
from rayrcd.store.folder import Folder
from tests.storage import mock_store


@pytest.mark.parametrize(
    ("uri", "has_boto3", "command"),
    [
        ("/my runs/ridge", False, "tensorboard --logdir '/my runs'"),
        ("s3://bucket/ridge", True, "tensorboard --logdir s3://bucket/ridge"),
        ("s3://bucket/ridge", False, "pip install boto3 && tensorboard --logdir s3://bucket/ridge"),
        (
            "s3://key:secret@bucket/ridge?scheme=http&endpoint_override=localhost:9000",
            True,
            "S3_ENDPOINT=http://localhost:9000 tensorboard --logdir s3://bucket/ridge",
        ),
        ("gcs://anonymous@bucket/ridge", False, "tensorboard --logdir gs://bucket/ridge"),
    ],
)
def test_the_command_is_one_that_tensorboard_takes(uri, has_boto3, command, tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "find_spec", lambda name: has_boto3)
    with mock_store(tmp_path):
        assert watching.how_to_watch(Folder(uri), siblings=True) == f"Watch with: {command}"


def test_no_command_is_given_for_a_store_that_tensorboard_cannot_read(tmp_path):
    with mock_store(tmp_path):
        assert "--logdir" not in watching.how_to_watch(Folder("hdfs://namenode/ridge"))
