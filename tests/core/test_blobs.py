import io
import random
from datetime import timedelta

import pytest
from sqlalchemy import update

from app.core import blobs
from app.core.errors import ApiError
from app.core.ids import now
from app.jobs.housekeeping import expire


@pytest.mark.parametrize("size", [0, 1, 999, 1000, 3500])
def test_bytes_come_back_whole_across_chunks(site, monkeypatch, size):
    monkeypatch.setattr(blobs, "CHUNK_BYTES", 1000)
    content = random.Random(size).randbytes(size)
    chunks = list(blobs.read_chunks(site.database, blobs.write_file(site.database, io.BytesIO(content))))
    assert b"".join(chunks) == content
    assert all(len(chunk) <= 1000 for chunk in chunks)


def test_a_blob_that_nobody_kept_expires(site):
    kept, orphan = (blobs.write_bytes(site.database, memoryview(b"x")) for _ in range(2))
    expire(site.services)
    assert site.count(blobs.BlobRow) == 2
    site.execute(update(blobs.BlobRow).values(expires_at=now() - timedelta(seconds=1)))
    with site.database.write() as session:
        blobs.keep(session, [kept])
    expire(site.services)
    assert list(blobs.read_chunks(site.database, kept)) == [b"x"]
    assert site.count(blobs.ChunkRow) == 1
    with pytest.raises(ApiError):
        list(blobs.read_chunks(site.database, orphan))


def test_a_blob_whose_deletion_has_begun_cannot_be_kept(site):
    blob = blobs.write_bytes(site.database, memoryview(b"x"))
    site.execute(update(blobs.BlobRow).values(chunks=None))
    with pytest.raises(ApiError), site.database.write() as session:
        blobs.keep(session, [blob])
