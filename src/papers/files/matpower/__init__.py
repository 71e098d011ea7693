"""Read a MATPOWER case. A .m file is evaluated as data, and never executed."""

from papers.files.matpower.mat import from_mat
from papers.files.matpower.script import from_script

__all__ = ["from_mat", "from_script"]
