"""Find the case in a .mat file."""

import io
import struct
import zlib
from typing import Any

from scipy.io.matlab import loadmat, matfile_version

from papers.errors import InputError
from papers.files import limits
from papers.files.matpower.case import checked_case, the_case_among
from papers.files.matpower.network import network_of

# The types of data element that a file holds at its top level.
_MATRIX, _COMPRESSED = 14, 15


def from_mat(content: bytes) -> Any:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a .mat file of version 7.3; save it again with the option -v7")
    if content.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format; save it with the option -v7, or as .m")
    stream = io.BytesIO(content)
    if matfile_version(stream)[0] == 1:  # Versions 5 to 7, which may be compressed.
        stream = _unpacked(content)
    variables = loadmat(stream, simplify_cells=True)
    return network_of(checked_case(the_case_among(variables)[1], {}))


def _unpacked(content: bytes) -> io.BytesIO:
    """Return the file with no variable compressed, since scipy would unpack any amount.

    Each variable gets a tag with its true size, so that scipy finds these and no others.
    """
    tag, plain = struct.Struct("<II" if content[126:128] == b"IM" else ">II"), io.BytesIO()
    place = plain.write(content[:128])
    while place + tag.size <= len(content):
        kind, size = tag.unpack_from(content, place)
        place += tag.size + size
        variable = content[place - size : place]
        if kind == _COMPRESSED:
            room = max(limits.MOST_UNPACKED_BYTES - plain.tell(), 0) + tag.size + 1
            variable = zlib.decompressobj().decompress(variable, room)
            kind, variable = tag.unpack_from(variable)[0], variable[tag.size :]
        if kind != _MATRIX:
            raise InputError("it is a damaged .mat file: a part of it is no variable")
        plain.writelines([tag.pack(kind, len(variable)), variable])
        limits.check_unpacked(plain.tell())
    return plain
