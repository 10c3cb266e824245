"""The user's structures, as editors and other systems save them."""

import ase.io
import pytest
from ase.build import bulk

from ictp import ICTPError
from ictp.config.reading import ReadOptions
from ictp.data.seeds import read_seeds

CRYSTAL = bulk("NiAl", "cesiumchloride", a=2.88)
LATTICE = "2.88 0 0\n0 2.88 0\n0 0 2.88\n"
FILES = {
    "geometry.in": "atom 0 0 0 Ni\natom 1.44 1.44 1.44 Al\n"
    + "".join(f"lattice_vector {row}\n" for row in LATTICE.splitlines()),
    "NiAl.cell": f"%BLOCK LATTICE_CART\n{LATTICE}%ENDBLOCK LATTICE_CART\n"
    "%BLOCK POSITIONS_FRAC\nNi 0 0 0\nAl 0.5 0.5 0.5\n%ENDBLOCK POSITIONS_FRAC\n",
    "SCF.IN": "&SYSTEM\nibrav = 0, nat = 2, ntyp = 2\n/\nATOMIC_SPECIES\nNi 59 Ni.upf\n"
    f"Al 27 Al.upf\nCELL_PARAMETERS angstrom\n{LATTICE}"
    "ATOMIC_POSITIONS crystal\nNi 0 0 0\nAl 0.5 0.5 0.5\n",
}


@pytest.mark.parametrize("name", [*FILES, "NiAl.cif"])
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_encoding_and_line_ends_make_no_difference(tmp_path, name, encoding, newline):
    path = tmp_path / name
    if name not in FILES:
        ase.io.write(path, CRYSTAL)
    path.write_text(FILES.get(name) or path.read_text(), encoding, newline=newline)
    (atoms,) = read_seeds([str(path)], ReadOptions(), print)[path]
    assert atoms.get_chemical_symbols() == ["Ni", "Al"]
    assert atoms.positions == pytest.approx(CRYSTAL.positions)
    assert atoms.cell.array == pytest.approx(CRYSTAL.cell.array)


@pytest.mark.parametrize("name", ["empty.cif", "geometry.in"])
def test_a_file_with_no_atoms_is_named_beside_a_good_one(tmp_path, name):
    ase.io.write(tmp_path / "POSCAR", CRYSTAL)
    (tmp_path / name).touch()
    with pytest.raises(ICTPError, match=f"{name}, read as .*: it holds no atoms"):
        read_seeds([str(tmp_path / "POSCAR"), str(tmp_path / name)], ReadOptions(), print)
