"""The only code that knows one array library from another."""

from tdse_xp.backend.base import Array, Backend
from tdse_xp.backend.selection import fall_back, select_backend

__all__ = ["Array", "Backend", "fall_back", "select_backend"]
