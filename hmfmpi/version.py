"""The release number, in one place for the build and the program."""

__version__ = "2.0.0"
