"""Files that have coordinates of their own, written by their own libraries wherever there is one."""

import re
import sys
import zlib
from pathlib import Path

import h5py
import netCDF4
import nrrd
import numpy as np
import pytest
import tifffile
from scipy.spatial.transform import Rotation

import fracdolfinx as fd
from fracdolfinx.pictures.source import Request
from fracdolfinx.readers.pictures.files import read_picture

pytestmark = pytest.mark.filterwarnings("ignore:The picture is too", "ignore:Opposite", "ignore:The bounds along")
VOLUME = np.random.default_rng(0).integers(0, 2, (4, 5, 6), dtype=np.uint8)  # (z, y, x), each ascending
SIDES, FIRST = np.array([0.5, 0.25, 2.0]), np.array([3.0, -2.0, 10.0])
PHASES = {0: fd.Phase(0.1), 1: fd.Phase(1.0)}


def words(values):
    return " ".join(map(str, np.ravel(values)))


def as_nrrd(path, values=VOLUME, steps=None, first=FIRST):
    header = {"space dimension": values.ndim, "space origin": first[: values.ndim], "kinds": ["Domain"] * values.ndim}
    nrrd.write(
        str(path), values, header | {"space directions": np.diag(SIDES) if steps is None else steps}, index_order="C"
    )


def as_metaimage(path):
    head = f"NDims = 3\nDimSize = 6 5 4\nOffset = {words(FIRST)}\nElementSpacing = {words(SIDES)}\nCompressedData = T\n"
    head += "ElementByteOrderMSB = 1\nElementType = MET_USHORT\nElementDataFile = LOCAL\n"
    path.write_bytes(head.encode() + zlib.compress(VOLUME.astype(">u2").tobytes()))


def as_vti(path):
    extent, origin = "2 8 0 5 0 4", FIRST - SIDES * [2.5, 0.5, 0.5]
    path.write_text(
        f'<VTKFile><ImageData WholeExtent="{extent}" Origin="{words(origin)}" Spacing="{words(SIDES)}">'
        f'<Piece Extent="{extent}"><CellData><DataArray type="UInt8" Name="a">{words(VOLUME)}</DataArray></CellData>'
        "</Piece></ImageData></VTKFile>"
    )


def as_legacy_vtk(path):
    path.write_bytes(
        b"# vtk DataFile Version 5.1\nDataset in ASCII\nBINARY\nDATASET STRUCTURED_POINTS\nFIELD FieldData 1\n"
        b"Note 1 2 string\n\xc2a\n\xc0\n"
        + f"EXTENT 0 5 0 4 0 3\nSPACING {words(SIDES)}\nORIGIN {words(FIRST)}\nPOINT_DATA 120\nFIELD f 2\n".encode()
        + b"axis 3 120 char\n" + bytes(360) + b"\nMETADATA\nCOMPONENT_NAMES\na\n\nc\n\n"
        + b"phase 1 120 unsigned_char\n" + VOLUME.tobytes()
    )  # fmt: skip


def as_netcdf(path, form="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, count, side, first in zip("xyz", (6, 5, 4), SIDES, FIRST):
            file.createDimension(name, count)
            file.createVariable(name, "f8", name)[:] = (first + side * np.arange(count))[:: -1 if name == "y" else 1]
            file[name].units = "mm"
        file.createVariable("labels", "i1", ("y", "x", "z"))[:] = VOLUME[:, ::-1].transpose(1, 2, 0)


def as_nifti(path):
    nibabel = pytest.importorskip("nibabel")
    # The file's axes run along -z, x and y.
    affine = np.eye(4)
    affine[:3] = np.column_stack([np.diag(SIDES)[:, [2, 0, 1]] * [-1, 1, 1], FIRST + SIDES * [0, 0, 3]])
    image = nibabel.Nifti1Image(VOLUME[::-1].transpose(0, 2, 1), affine)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)


def as_mrc(path):
    with pytest.importorskip("mrcfile").new(path, VOLUME.transpose(2, 0, 1).astype(np.int8)) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 2, 3, 1
        file.voxel_size, file.header.origin = tuple(SIDES), tuple(FIRST)


def as_dicom(path):
    pydicom = pytest.importorskip("pydicom")
    path.mkdir()
    for name, z in zip("cadb", range(4)):
        file = pydicom.Dataset()
        file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
        file.set_pixel_data(VOLUME[z].astype(np.uint16) + 100, "MONOCHROME2", 16)
        file.RescaleSlope, file.RescaleIntercept, file.PixelSpacing = 1, -100, [0.25, 0.5]
        file.ImageOrientationPatient, file.ImagePositionPatient = [1, 0, 0, 0, 1, 0], [3, -2, 10 + 2 * z]
        file.save_as(path / name, enforce_file_format=True)


def as_zarr(path, version=3):
    group = pytest.importorskip("zarr").open_group(path, mode="w", zarr_format=version)
    for name, values in (("0", VOLUME), ("1", VOLUME[:, ::2, ::2])):
        group.create_array(name, shape=(1, *values.shape), dtype=values.dtype, chunks=(1, 2, 2, 2))[:] = values[None]
    moves = [{"type": "scale", "scale": [1, *SIDES[::-1]]}, {"type": "translation", "translation": [0, *FIRST[::-1]]}]
    axes = [{"name": "c"}, *({"name": name, "unit": "millimeter"} for name in "zyx")]
    image = {
        "multiscales": [{"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": moves}, {"path": "1"}]}]
    }
    group.attrs.update({"ome": image} if version == 3 else image)


BOX = "BoundingBox " + words(np.column_stack([FIRST, FIRST + SIDES * [5, 4, 3]]))


def as_amira(path, packing=""):
    data = VOLUME.tobytes()
    runs = bytes([128 + 118]) + data[:118] + bytes([1, data[118], 1, data[119]])
    data = {"": data, "HxZip": zlib.compress(data), "HxByteRLE": runs}[packing]
    head = f"# Avizo BINARY 2.1\ndefine Lattice 6 5 4\nParameters {{ {BOX} }}\nLattice {{ byte Labels }} @1"
    path.write_bytes((head + f"({packing},{len(data)})" * bool(packing) + "\n@1\n").encode() + data + b"\n")


def as_xdmf(path):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file["a"] = VOLUME
    items = "".join(
        f'<DataItem Dimensions="3">{words(values[::-1])}</DataItem>' for values in (FIRST - SIDES / 2, SIDES)
    )
    path.write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="5 6 7"/>'
        f'<Geometry GeometryType="ORIGIN_DXDYDZ">{items}</Geometry><Attribute Name="a" Center="Cell">'
        f'<DataItem Format="HDF" Dimensions="4 5 6">{path.stem}.h5:/a</DataItem></Attribute></Grid></Domain></Xdmf>'
    )


WRITERS = {
    "a.nrrd": as_nrrd,
    "reversed.nrrd": lambda path: as_nrrd(path, VOLUME[::-1, ::-1, ::-1], -np.diag(SIDES), FIRST + SIDES * [5, 4, 3]),
    "a.mha": as_metaimage,
    "a.vti": as_vti,
    "a.vtk": as_legacy_vtk,
    "four.nc": as_netcdf,
    "three.nc": lambda path: as_netcdf(path, "NETCDF3_CLASSIC"),
    "five.nc": lambda path: as_netcdf(path, "NETCDF3_64BIT_DATA"),
    "a.nii": as_nifti,
    "a.nii.gz": as_nifti,
    "a.mrc": as_mrc,
    "dicom": as_dicom,
    "new.zarr": as_zarr,
    "old.zarr": lambda path: as_zarr(path, 2),
    "plain.am": as_amira,
    "zip.am": lambda path: as_amira(path, "HxZip"),
    "runs.am": lambda path: as_amira(path, "HxByteRLE"),
    "amira.tif": lambda path: tifffile.imwrite(path, VOLUME, description=BOX, metadata=None, photometric="minisblack"),
    "a.xdmf": as_xdmf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_cell_and_its_place_follow_the_coordinates(name, tmp_path):
    WRITERS[name](tmp_path / name)
    grid = fd.read_cell(tmp_path / name).mesh_source
    np.testing.assert_array_equal(grid.as_grid(grid.picture).own, VOLUME)
    np.testing.assert_allclose(grid.spacing, SIDES / SIDES[0])
    np.testing.assert_allclose(grid.labels.placement.corner, FIRST - SIDES / 2)
    np.testing.assert_allclose(grid.labels.placement.steps, np.diag(SIDES))


@pytest.mark.parametrize("name", ["four.nc", "a.nii", "dicom", "new.zarr", "a.mrc"])
def test_the_unit_of_the_file_gives_metres(name, tmp_path):
    WRITERS[name](tmp_path / name)
    size = fd.read_cell(tmp_path / name, pixel_size="file").size
    np.testing.assert_allclose(size, SIDES * [6, 5, 4] * (1e-10 if name == "a.mrc" else 1e-3))


@pytest.mark.parametrize("name", ["three.nc", "five.nc", "a.nii", "a.mrc", "plain.am", "runs.am", "a.vtk"])
def test_a_truncated_file_is_refused(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.raises(fd.InputError, match="cut off"):
        fd.read_cell(path)


def test_a_missing_slice_of_dicom_is_refused(tmp_path):
    as_dicom(tmp_path / "scan")
    (tmp_path / "scan" / "a").unlink()
    with pytest.raises(fd.InputError, match="not evenly spaced"):
        fd.read_cell(tmp_path / "scan")


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    (tmp_path / "a.nii").write_bytes(bytes(400))
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(fd.InputError, match=r"nibabel.*fracdolfinx\[formats\]"):
        fd.read_cell(tmp_path / "a.nii")


@pytest.mark.parametrize("degrees", [10, 40, 90, 200])
def test_a_turned_grid_takes_and_gives_tensors_in_the_coordinates_of_its_file(degrees, tmp_path):
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]
    as_nrrd(tmp_path / "layers.nrrd", np.array([[1, 0, 0, 0]] * 4, np.uint8), turn.T)
    cell = fd.read_cell(tmp_path / "layers.nrrd", edges="wrap")
    found = fd.homogenise(cell, {1: fd.Phase(turn @ np.diag([10, 2]) @ turn.T), 0: fd.Phase(1.0)})
    np.testing.assert_allclose(found.classical, turn @ np.diag([1 / 0.775, 1.25]) @ turn.T, atol=1e-9)
    found = fd.homogenise(cell, {1: fd.Phase(5.0, order=0.5), 0: fd.Phase(1.0)})
    expected = turn @ np.diag([1 / 0.775, 3.25]) @ turn.T
    np.testing.assert_allclose(found.kernel(4.0), expected, atol=1e-7)
    np.testing.assert_allclose(found.with_phases({1: fd.Phase(10.0)}).classical, expected, atol=1e-7)


@pytest.mark.usefixtures("unrendered")
def test_the_fields_lie_on_the_cropped_input(command, tmp_path):
    WRITERS["reversed.nrrd"](path := tmp_path / "a.nrrd")
    options = "--phase", "0:D=0.5", "--phase", "1:D=1", "--fields", "grid", "--no-kernel"
    command("homogenise", path, *options, "--crop", "0:3,1:5,0:4", "--pixel-size", "1,2,3um", "--out", tmp_path)
    stated = dict(re.findall(r'(Origin|Spacing)="(.*?)"', (tmp_path / "fields.vti").read_text("latin-1")))
    np.testing.assert_allclose(np.array(stated["Origin"].split(), float), FIRST + SIDES * [1.5, -0.5, 0.5])
    np.testing.assert_allclose(np.array(stated["Spacing"].split(), float), SIDES)
    grid = fd.read_cell(tmp_path / "fields.vti", dataset="phase").mesh_source
    np.testing.assert_array_equal(grid.as_grid(grid.picture).own, VOLUME[1:, :4, 2:])


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("map.ang", "# TEM_PIXperUM 1", "EBSD"),
        ("map.txt", "Channel Text File\n", "EBSD"),
        ("grains.tesr", "***tesr\n", "Neper"),
        ("part.stl", "solid part\n", "STL"),
        ("notes.xyz", "a whole file of another kind", "no kind that we read"),
    ],
)
def test_other_kinds_are_named_and_not_called_cut_off(name, text, kind, tmp_path, refused):
    (tmp_path / name).write_text(text)
    message = refused("homogenise", tmp_path / name, "--phase", "1:D=1")
    assert kind in message
    assert "cut off" not in message


@pytest.mark.parametrize(("unit", "metres"), [("centimeter", 1e-2), ("picometer", 1e-12), ("inch", 0.0254)])
@pytest.mark.parametrize("inner", ["", "scale0/image"])
def test_a_level_of_zarr_in_a_subgroup_keeps_its_scales(unit, metres, inner, tmp_path):
    group = pytest.importorskip("zarr").open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("scale0/image", shape=VOLUME.shape, dtype=VOLUME.dtype)[:] = VOLUME
    level = {"path": "scale0/image", "coordinateTransformations": [{"type": "scale", "scale": [*SIDES[::-1]]}]}
    group.attrs["multiscales"] = [{"axes": [{"name": name, "unit": unit} for name in "zyx"], "datasets": [level]}]
    size = fd.read_cell(tmp_path / "a.zarr" / inner, pixel_size="file").size
    np.testing.assert_allclose(size, SIDES * [6, 5, 4] * metres)


@pytest.mark.parametrize(("unit", "encoding", "metres"), [("\u212b", "utf-8", 1e-10), ("\xb5m", "latin-1", 1e-6)])
def test_the_unit_of_avizo_in_either_encoding(unit, encoding, metres, tmp_path):
    as_amira(path := tmp_path / "a.am")
    path.write_bytes(path.read_bytes().replace(b"Bound", f'Units {{ Coordinates "{unit}" }} Bound'.encode(encoding)))
    np.testing.assert_allclose(fd.read_cell(path, pixel_size="file").size, SIDES * [6, 5, 4] * metres)


@pytest.mark.parametrize(
    ("stamp", "highest", "value"),
    [([1146047817, 0], 0, 200), ([1146047817, 1], 0, -56), ([0, 0], 200, 200), ([0, 0], 40, -56)],
)
def test_the_bytes_of_mrc_are_signed_as_its_header_says(stamp, highest, value, tmp_path):
    with pytest.importorskip("mrcfile").new(path := tmp_path / "a.mrc", np.full((2, 3, 4), -56, np.int8)) as file:
        file.header.dmin, file.header.dmax = 0, highest
    data = path.read_bytes()
    path.write_bytes(data[:152] + np.array(stamp, "<i4").tobytes() + data[160:])
    assert np.all(read_picture(path, Request()).values == value)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["CT_small.dcm", "MR_small_RLE.dcm", "image_dfl.dcm", "rtdose.dcm"])
def test_the_samples_of_pydicom(name):
    pydicom = pytest.importorskip("pydicom")
    file = pydicom.dcmread(path := Path(pydicom.__file__).parent / "data" / "test_files" / name)
    expected = pydicom.pixels.apply_modality_lut(file.pixel_array, file)
    np.testing.assert_array_equal(read_picture(path, Request()).values[..., 0], expected)


def test_dicom_with_rounded_positions_and_a_table_of_values(tmp_path):
    pydicom, normal = pytest.importorskip("pydicom"), np.array([0, -np.sin(0.3), np.cos(0.3)])
    table = pydicom.Dataset()
    table.LUTDescriptor, table.ModalityLUTType = [2, 0, 16], "US"
    table.add_new("LUTData", "US", [900, 7])
    for k in range(9):
        file = pydicom.Dataset()
        file.SOPClassUID, file.ModalityLUTSequence = pydicom.uid.CTImageStorage, [table]
        file.set_pixel_data(VOLUME[0].astype(np.uint16), "MONOCHROME2", 16)
        file.PixelSpacing, file.SliceThickness = [0.1, 0.1], 0.125
        file.ImageOrientationPatient = [1, 0, 0, 0, 0.955336, 0.29552]
        file.ImagePositionPatient = (k * 0.125 * normal).round(2).tolist()
        file.save_as(tmp_path / f"{k}.dcm", implicit_vr=False, enforce_file_format=True)
    assert np.all(read_picture(tmp_path, Request()).values[..., 0] == np.array([900, 7])[VOLUME[0]])
    np.testing.assert_allclose(fd.read_cell(tmp_path, pixel_size="file").size, [6e-4, 5e-4, 9 * 1.25e-4], 1e-5)
    (tmp_path / "4.dcm").unlink()
    with pytest.raises(fd.InputError, match="not evenly spaced"):
        fd.read_cell(tmp_path)


def test_xdmf_in_blocks_that_share_a_topology(tmp_path):
    def read(corners, kind=""):
        grids = "".join(
            '<Grid><Topology Reference="XML">/Xdmf/Domain/Topology[1]</Topology>'
            '<Geometry GeometryType="ORIGIN_DXDYDZ">'
            f'<DataItem Dimensions="3">{z} 0 {x}</DataItem><DataItem Dimensions="3">1 1 1</DataItem></Geometry>'
            f'<Attribute Name="a" Center="Cell"><DataItem>{words(VOLUME[z : z + 2, :, x : x + 3])}</DataItem>'
            "</Attribute></Grid>"
            for z, x in corners
        )
        (tmp_path / "a.xdmf").write_text(
            '<Xdmf><Domain><Topology TopologyType="3DCoRectMesh" Dimensions="3 6 4"/>'
            f'<Grid GridType="Collection" {kind}>{grids}</Grid></Domain></Xdmf>'
        )
        grid = fd.read_cell(tmp_path / "a.xdmf").mesh_source
        return grid.as_grid(grid.picture).own

    corners = [(2, 3), (0, 0), (2, 0), (0, 3)]
    np.testing.assert_array_equal(read(corners), VOLUME)
    np.testing.assert_array_equal(read(corners, 'CollectionType="Temporal"'), VOLUME[2:, :, 3:])
    with pytest.raises(fd.InputError, match="do not fill a box"):
        read(corners[:3])
