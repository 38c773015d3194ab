"""Formats that are recognised but not read, each with a way to convert it."""

import re
from pathlib import Path

from wgframework.support.errors import InputError

# So many bytes hold every signature.
HEAD = 352

_NIFTI = (
    "a NIfTI volume. With nibabel: np.save('volume.npy', nibabel.load({name!r}).get_fdata()); "
    "then give the bounds, since .npy keeps no voxel sizes"
)
_FORMATS = {
    rb".{344}n[+i]1\0|.{4}n[+i]2\0": _NIFTI,
    rb".{208}MAP[ \0]": (
        "an MRC map. With mrcfile: np.save('map.npy', mrcfile.read({name!r}).T); then give the "
        "bounds, since .npy keeps no voxel sizes"
    ),
    rb"GRIB...[\x01\x02]": (
        "a GRIB file. With xarray and cfgrib: xarray.open_dataset({name!r}, engine='cfgrib')"
        ".to_netcdf('field.nc')"
    ),
    rb"PAR1\x15": (
        "a Parquet table. With pandas: pandas.read_parquet({name!r}).to_csv('table.csv', "
        "index=False)"
    ),
    rb"\x1f\x8b\x08": "compressed with gzip. Unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file. Save it as .xlsx or CSV",
}


def refuse_foreign(path: Path, head: bytes) -> None:
    """Name the format, if it is one of these."""
    found = [text for signature, text in _FORMATS.items() if re.match(signature, head, re.DOTALL)]
    for text in [_NIFTI] if path.name.lower().endswith(".nii.gz") else found:
        raise InputError(f"it is {text.format(name=path.name)}.")
    if path.suffix.lower() in (".svg", ".eps", ".pdf", ".heic", ".avif"):
        raise InputError(f"{path.suffix} pictures are not read. Export it as PNG.")
