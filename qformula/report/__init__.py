"""Frames in, tables and figures out. Nothing here knows any statistics."""

from qformula.report.numbers import format_number, format_pvalue
from qformula.report.parts import Facts, Table
from qformula.report.summary import Printable, Summary
