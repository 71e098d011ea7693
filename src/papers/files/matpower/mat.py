"""Find the case in a .mat file."""

import io
import zlib
from typing import Any

from scipy.io import loadmat

from papers.errors import InputError
from papers.files import limits
from papers.files.matpower.case import checked_case, the_case_among
from papers.files.matpower.network import network_of


def from_mat(content: bytes) -> Any:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a .mat file of version 7.3; save it again with the option -v7")
    if content.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format; save it with the option -v7, or as .m")
    _check_unpacked_size(content)
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    return network_of(checked_case(the_case_among(variables)[1], {}))


def _check_unpacked_size(content: bytes) -> None:
    """Add up the sizes that the compressed variables of a version 5 to 7 file declare."""
    order: Any = "big" if content[126:128] == b"MI" else "little"
    place, total, compressed = 128, 0, 15
    while place + 8 <= len(content):
        kind, size = (int.from_bytes(content[at : at + 4], order) for at in (place, place + 4))
        if kind == compressed:
            tag = zlib.decompressobj().decompress(content[place + 8 : place + 4096], 8)
            total += int.from_bytes(tag[4:], order)
        place += 8 + size
    limits.check_unpacked(total)
