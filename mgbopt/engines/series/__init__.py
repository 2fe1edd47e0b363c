"""The series engine, for the average criterion as a limit."""
