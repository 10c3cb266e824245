import pytest
import torch

from helpers import predict, random_model, rattled_alloy
from ictp import ICTPError
from ictp.model import load_checkpoint, save_checkpoint


@pytest.fixture
def path(tmp_path):
    save_checkpoint(tmp_path / "model.ckpt", random_model(), {"epoch": 3})
    return tmp_path / "model.ckpt"


def test_round_trip_leaves_the_random_state_alone(path):
    state = torch.get_rng_state()
    model, training = load_checkpoint(path)
    assert torch.equal(state, torch.get_rng_state())
    assert training == {"epoch": 3}
    atoms = rattled_alloy()
    assert torch.equal(predict(model, atoms).forces, predict(random_model(), atoms).forces)


@pytest.mark.parametrize("damage", ["cut", "empty", "flipped"])
def test_damage_is_noticed(path, damage):
    data = bytearray(path.read_bytes())
    data[data.index(random_model().embedding.detach().numpy().tobytes()) + 6] ^= 1
    path.write_bytes({"cut": data[:-300], "empty": b"", "flipped": data}[damage])
    with pytest.raises(ICTPError, match="damaged or cut short"):
        load_checkpoint(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    torch.save(torch.load(path) | {"format_version": 4}, path)
    with pytest.raises(ICTPError, match=r"format version 4.*Upgrade"):
        load_checkpoint(path)


def test_loading_runs_no_code(path):
    class Trap:
        def __reduce__(self):
            return open, (str(path.with_name("sprung")), "w")

    torch.save(torch.load(path) | {"training": Trap()}, path)
    with pytest.raises(ICTPError, match="not an ictp checkpoint"):
        load_checkpoint(path)
    assert not path.with_name("sprung").exists()
