"""Compiled programs, kept on disk between runs."""

import os
from pathlib import Path

import jax
import platformdirs

_LARGEST_BYTES = 256 * 2**20


def keep_compiled_programs() -> None:
    """Switch on JAX's persistent cache, in a folder that only this user can write to. Without one, just compile."""
    setting = os.environ.get("DIFFPRICE_CACHE")
    if setting == "":
        return
    folder = Path(setting or platformdirs.user_cache_dir("diffprice", appauthor=False)) / "programs"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return
    # The cache holds machine code, so whoever can write to it can run code here.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_compilation_cache_max_size", _LARGEST_BYTES)
