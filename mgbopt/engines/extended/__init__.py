"""The extended engine: a dense tableau in double-doubles, of about 32 digits, compiled."""
