"""Models as named arrays: JSON, NumPy archives and MATLAB files."""

from mgbopt.io.arrays.json_format import constructor_arguments, document_of, dumps, parse_json, read_json, write_json
from mgbopt.io.arrays.mat_format import read_mat
from mgbopt.io.arrays.npz_format import read_npz, write_npz

__all__ = [
    "constructor_arguments",
    "document_of",
    "dumps",
    "parse_json",
    "read_json",
    "read_mat",
    "read_npz",
    "write_json",
    "write_npz",
]
