"""The default method. docs/how-it-works.md explains it, and docs/glossary.md its words."""

from prnu_core.methods.fast.method import Fast
from prnu_core.search.settings import Search

__all__ = ["Fast", "Search"]
