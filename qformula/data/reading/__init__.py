"""A file as people save it in, a frame out. What is assumed is said; what is ambiguous is refused.

`read` picks the format. A delimited file or a sheet then passes through `layout`, which finds the
table among the rows, and `columns`, which gives each column its type.
"""

from qformula.data.reading.read import read

__all__ = ["read"]
