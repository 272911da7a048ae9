import pytest

from tests.rig import SAMPLES
from ukemi_core.errors import InputError
from ukemi_core.parcels import CHUNK_BYTES, ParcelStore, receive_trial
from ukemi_core.trial import load_trial

TRIAL = SAMPLES / "v1/walk_trial"


def test_a_trial_arrives_whole_or_not_at_all(tmp_path):
    shelf = ParcelStore()
    parcel = shelf.offer_trial(TRIAL)
    assert parcel.storage.size > CHUNK_BYTES
    for spoil in (lambda chunk: chunk[::-1], lambda chunk: chunk[: len(chunk) // CHUNK_BYTES * CHUNK_BYTES]):
        with pytest.raises(InputError, match="arrived damaged"):
            receive_trial(parcel, lambda *asked, spoil=spoil: spoil(shelf.chunk(*asked)), tmp_path / "copy")
        assert not list(tmp_path.iterdir())
    assert load_trial(receive_trial(parcel, shelf.chunk, tmp_path / "copy")).digest == load_trial(TRIAL).digest
    with pytest.raises(InputError, match="never overwritten"):
        receive_trial(parcel, shelf.chunk, tmp_path / "copy")
