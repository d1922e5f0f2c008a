"""Results to files and back. No result knows of this package."""

from qformula.storage.files import load, save
