import numpy as np
import pytest

from data.samples import MOLECULE, assert_same, cfg_text, random_frames, virial, xyz_text
from ictp import ICTPError
from ictp.config.reading import ReadOptions
from ictp.data import read_datasets


def with_energies(keys):
    pairs = " ".join(f"{key}={index}" for index, key in enumerate(keys.split(), 1))
    return MOLECULE.replace("energy=-1.5", pairs)


@pytest.mark.parametrize(
    ("keys", "winner"),
    [
        ("ENERGY", "ENERGY"),
        ("energy free_energy", "free_energy"),
        ("energy REF_energy free_energy", "REF_energy"),
        ("dft_energy energy", "dft_energy"),
        ("dft_energy dft_free_energy", "dft_free_energy"),
        ("energy energy_dft", "energy_dft"),
        ("total_energy", "total_energy"),
        ("total_energy potential_energy", "potential_energy"),
        ("dft_total_energy energy", "dft_total_energy"),
        ("energy revPBE-D3_energy", "revPBE-D3_energy"),
        ("energy dft_d3_energy castep_cut_off_energy", "energy"),
        ("MACE_energy energy mace_r2scan_energy", "energy"),
        ("REF_energy ml_energy", "REF_energy"),
        ("kinetic_energy energy fermi_energy energy_per_atom", "energy"),
    ],
)
def test_the_winning_key_is_read_and_printed(read, keys, winner):
    dataset = read(with_energies(keys))
    assert dataset.frames[0].get_potential_energy() == keys.split().index(winner) + 1
    assert f"energy:   {winner} [eV] in 1 frame" in dataset.summary()


@pytest.mark.parametrize("keys", ["REF_energy dft_energy", "energy Energy"])
def test_a_tie_lists_the_candidates_and_a_flag_settles_it(read, keys):
    with pytest.raises(ICTPError, match=f"frame 1: .*{keys.replace(' ', ', ')}.*--energy-key"):
        read(with_energies(keys))
    assert (
        read(with_energies(keys), energy_key=keys.split()[1]).frames[0].get_potential_energy() == 2
    )


@pytest.mark.parametrize("prefix", ["REF_", "dft_", "CASTEP_"])
def test_a_prefixed_set_beats_the_plain_one(read, prefix):
    frames = random_frames()
    text = xyz_text(
        frames,
        lambda a: {
            **{"energy": 0, "stress": [0] * 6},
            **{f"{prefix}energy": a.get_potential_energy(), f"{prefix}virial": virial(a)},
        },
        lambda a: {"forces": a.positions, f"{prefix}Force": a.get_forces()},
    )
    dataset = read(text)
    assert_same(dataset.frames, frames)
    assert f"forces from {prefix}Force, not from forces" in dataset.summary()


def test_two_force_columns_tie(read):
    text = xyz_text(
        random_frames(), None, lambda a: dict.fromkeys(("force", "forces"), a.positions)
    )
    with pytest.raises(ICTPError, match=r"force, forces.*--forces-key"):
        read(text)


def test_an_odd_key_is_pointed_out_and_can_be_named(read):
    text = MOLECULE.replace("energy", "TotEnergy")
    assert "there is TotEnergy" in read(text).summary()
    with pytest.raises(ICTPError, match=r"sample: no frame has an energy.*TotEnergy, forces"):
        read(text).require_labels()
    assert read(text, energy_key="totenergy").frames[0].get_potential_energy() == -1.5


def test_no_forces_in_any_frame(read):
    dataset = read(MOLECULE, forces_key="none")
    dataset.require_labels("energy")
    assert not dataset.notes()
    with pytest.raises(ICTPError, match="no frame has forces"):
        dataset.require_labels()


@pytest.mark.parametrize("label", ["energy", "forces", "stress", "virial"])
def test_a_named_key_that_no_frame_has(read, label):
    with pytest.raises(
        ICTPError, match=f"sample: no frame has the {label} key mine.*energy, forces"
    ):
        read(MOLECULE, **{f"{label}_key": "mine"})


def test_a_named_key_need_be_in_one_group_only(tmp_path):
    (tmp_path / "a").write_text(MOLECULE.replace("energy", "mine"))
    (tmp_path / "b").write_text(MOLECULE)
    first, second = read_datasets([tmp_path / "a", tmp_path / "b"], ReadOptions(energy_key="mine"))
    assert first.frames[0].get_potential_energy() == -1.5
    assert "no energy was read for 1 frame, though there is energy" in second.summary()


def test_a_virial_named_as_a_stress(read):
    with pytest.raises(ICTPError, match="PlusStress holds the virial, not the stress"):
        read(cfg_text(random_frames()), stress_key="PlusStress")
    text = xyz_text(random_frames(), lambda a: {"virial": a.get_stress()})
    assert "virial is read as a stress" in read(text, stress_key="virial").summary()


def test_energies_from_two_keys_are_pointed_out(read):
    summary = read(MOLECULE + MOLECULE.replace("energy", "free_energy")).summary()
    assert "energy in some frames and free_energy in others" in summary


def frames_of(*frames):
    """Frames with keys such as "REF_energy=1 forces=2": each label is filled with its number."""
    text = ""
    for keys in frames:
        pairs = [pair.split("=") for pair in keys.split()]
        columns = {key: [[float(value)] * 3] for key, value in pairs if "forces" in key}
        values = {
            key: [float(value) / 100] * 6 if "stress" in key else float(value)
            for key, value in pairs
            if key not in columns
        }
        text += xyz_text([random_frames()[0][:1]], lambda _, v=values: v, lambda _, c=columns: c)
    return text


def numbers(dataset):
    """The energy, force and stress of each frame as three digits, with - for none."""
    scales = {"energy": 1, "forces": 1, "stress": 100}
    return " ".join(
        "".join(
            f"{np.ravel(results[name])[0] * scale:.0f}" if name in results else "-"
            for name, scale in scales.items()
        )
        for results in (atoms.calc.results for atoms in dataset.frames)
    )


REF, PLAIN = "REF_energy=1 REF_forces=1", "energy=2 forces=2 stress=2"
MODEL = "orb_energy=3 orb_forces=3 orb_stress=3"


@pytest.mark.parametrize(
    ("frames", "options", "expected"),
    [
        ([f"{REF} {PLAIN} {MODEL}"], {}, "11-"),
        ([MODEL], {}, "---"),
        ([f"{REF} {PLAIN}", PLAIN], {}, "11- ---"),
        ([PLAIN, MODEL, f"{REF} {PLAIN}"], {}, "--- --- 11-"),
        (["energy=2", "total_energy=4"], {}, "2-- ---"),
        (["dft_energy=1 forces=2 stress=2"], {}, "122"),
        ([f"{REF} stress=2"], {}, "112"),
        ([f"REF_energy=1 {PLAIN}"], {}, "1--"),
        ([f"REF_energy=2 {PLAIN}"], {}, "222"),
        ([f"REF_energy=2 {PLAIN}", f"REF_energy=1 {PLAIN}"], {}, "2-- 1--"),
        ([f"{REF} dft_energy=1 dft_stress=4"], {}, "114"),
        ([f"{REF} {PLAIN} {MODEL}"], {"energy_key": "orb_energy"}, "333"),
        ([f"{REF} {PLAIN}"], {"energy_key": "energy"}, "222"),
        ([f"{REF} {PLAIN}"], {"energy_key": "REF_energy", "forces_key": "REF_forces"}, "11-"),
        ([f"{REF} {MODEL}"], {"stress_key": "orb_stress"}, "113"),
        ([f"{PLAIN} corrected_energy=4"], {"energy_key": "corrected_energy"}, "422"),
        ([f"{PLAIN} E=4 myforces=4"], {"energy_key": "E", "forces_key": "myforces"}, "44-"),
        (["E=4 forces=2 stress=2"], {"energy_key": "E", "forces_key": "forces"}, "422"),
        ([f"{REF} {PLAIN}"], {"energy_key": "none"}, "-1-"),
    ],
)
def test_labels_come_from_one_family(read, frames, options, expected):
    assert numbers(read(frames_of(*frames), **options)) == expected


def test_two_references_tie_even_in_different_frames(read):
    with pytest.raises(ICTPError, match=r"frame 2: .*pbe_energy, scan_energy"):
        read(frames_of("pbe_energy=1", "scan_energy=2"))


def test_other_keys_and_the_order_of_frames_change_nothing(read):
    rng = np.random.default_rng(0)
    words = ["uma", "sevennet", "pred", "pbe_mace", "nep89", "ref_model", "cut_off", "ictp", "d3"]
    for _ in range(40):
        prefix = rng.choice(["", "REF_", "dft_", "vasp_"])
        labelled = rng.permutation([True, *(rng.random(3) < 0.6)])
        frames = []
        for has in labelled:
            others = [f"{word}_" for word in rng.choice(words, rng.integers(4), replace=False)]
            others += [""] if prefix and rng.random() < 0.5 else []
            keys = [f"{one}{name}=3" for one in others for name in ("energy", "forces", "stress")]
            keys += [f"{prefix}energy=1", f"{prefix}forces=1"] if has else []
            frames.append(" ".join(rng.permutation(keys)))
        assert numbers(read(frames_of(*frames))).split() == [
            "11-" if h else "---" for h in labelled
        ]
