"""What the commands print with: notes and progress, amounts, and text made safe for a terminal."""

from hopsketch.amounts import counted, file_size, percent
from hopsketch.progress import SILENT, printable, reporter

__all__ = ["SILENT", "counted", "file_size", "percent", "printable", "reporter"]
