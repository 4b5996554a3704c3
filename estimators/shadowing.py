"""Our packages have common names. This says so when a user's own module of the same name hides one."""

import importlib.util
import sys
from pathlib import Path


def refuse_if_hidden(*packages: str) -> None:
    """Fail with advice if importing one of `packages` would give something else. The other module is not run."""
    home = Path(__file__).resolve().parent.parent
    for package in packages:
        loaded = sys.modules.get(package)
        spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(package)
        if spec is None or (spec.origin and Path(spec.origin).resolve().parent == home / package):
            continue
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), package)
        message = (
            f"Your own module '{package}' ({place}) hides rl-roe's package of the same name. Use the `roe` command, "
            "as in `roe train`, which is not affected; or rename your module, or start Python with -P."
        )
        if sys.argv[:1] == ["-m"] or Path(sys.argv[0] if sys.argv else "").resolve().parent == home / "estimators":
            raise SystemExit(f"error: {message}")  # a command, so no traceback
        raise ImportError(message)
