"""A Python file of the user's own contracts. Reading one runs it, so only the command line may name one."""

import contextlib
import sys
import traceback
import types
from collections.abc import Iterator, Mapping
from pathlib import Path

from diffprice.errors import InputError
from diffprice.guarantees.contracts import Contract
from diffprice.guarantees.riders import BUILT_IN
from diffprice.io.policies.declarations import all_contracts
from diffprice.io.tables.sources import read_bytes

_MODULE = "diffprice_own_contracts"


def read_contracts(path: Path) -> dict[str, Contract]:
    """Those of its dictionary `CONTRACTS`, or else each that has a public name at its top level."""
    source = read_bytes(path)
    try:
        with contextlib.redirect_stdout(sys.stderr):  # A command's own output may be JSON.
            contracts = _contracts_among(_run(source, path))
            all_contracts(contracts)
    except (Exception, SystemExit) as error:
        raise blamed_on(path, error) or InputError(f"{path}: {_complaint(error)}") from None
    return contracts


def blamed_on(path: Path, error: BaseException) -> InputError | None:
    """A message for an error that comes from a line of that file. Some arise only once a rule is differentiated."""
    for cause in _causes(error):
        lines = [
            line for frame, line in traceback.walk_tb(cause.__traceback__) if frame.f_code.co_filename == str(path)
        ]
        if isinstance(cause, SyntaxError) and cause.filename == str(path) and cause.lineno:
            lines.append(cause.lineno)
        if lines:
            return InputError(f"{path}, line {lines[-1]}: {_complaint(error)}")
    return None


def _run(source: bytes, path: Path) -> dict[str, object]:
    """The module does not stay importable, so its functions travel to a cluster's workers as code."""
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)  # A dataclass looks for its module there.
    module.__file__ = str(path)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        del sys.modules[_MODULE]
    return vars(module)


def _contracts_among(names: dict[str, object]) -> dict[str, Contract]:
    contracts = names.get("CONTRACTS")
    if contracts is None:
        public = {name: each for name, each in names.items() if isinstance(each, Contract) and name[0] != "_"}
        contracts = {name.lower(): each for name, each in public.items() if each is not BUILT_IN.get(name.lower())}
        if len({name.lower() for name in public}) < len(public):
            raise InputError("two contracts have names that differ only in case. Rename one.")
    if not isinstance(contracts, Mapping) or not all(
        isinstance(name, str) and isinstance(each, Contract) for name, each in contracts.items()
    ):
        raise InputError('CONTRACTS must be a dictionary like {"cliquet": dp.Contract(start, step)}.')
    if not contracts:
        raise InputError("has no contract. Add one at its top level, like cliquet = dp.Contract(start, step).")
    return dict(contracts)


def _complaint(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    text = error.msg if isinstance(error, SyntaxError) else next(iter(str(error).strip().splitlines()), "")
    remedy = "Correct the file."
    if type(error).__name__.startswith(("Tracer", "Concretization")):
        remedy = "A rule gets JAX's arrays, so use jnp.where for if, and jnp's functions for Python's and NumPy's."
    elif isinstance(error, SyntaxError):
        remedy = "The file must be Python."
    return f"{type(error).__name__}{': ' * bool(text)}{text[:300].rstrip('.')}. {remedy}"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(20):  # They may form a loop.
        if error is None:
            return
        yield error
        error = error.__cause__ or error.__context__
