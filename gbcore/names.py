"""From the names of arms and users to their positions in tables."""

from collections.abc import Iterable, Sequence

from gbcore.errors import InputError

ANONYMOUS = ""  # the one user who stands for all visitors that have no name, or an unknown one


class NameIndex(dict[str, int]):
    """Positions by name. Looking up an unknown name raises an `InputError` that says so."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self.kind = kind
        self.names: list[str] = []
        self.extend(names)

    def extend(self, names: Iterable[str]) -> None:
        added: dict[str, int] = {}
        for name in names:
            if name in self or name in added:
                raise InputError(
                    f"duplicate_{self.kind}", f"{self.kind} {name!r} is listed twice; list it once"
                )
            added[name] = len(self) + len(added)
        self.update(added)
        self.names.extend(added)

    def __missing__(self, name: str) -> int:
        raise unknown_name(self.kind, name, self.names)


def unknown_name(kind: str, name: str, names: Sequence[str]) -> InputError:
    names = [each for each in names[:7] if each != ANONYMOUS]
    known = ", ".join(map(repr, names[:5])) + (", ..." if len(names) > 5 else "")
    return InputError(
        f"unknown_{kind}",
        f"there is no {kind} {name!r}; add it, or use one that exists ({known or 'none'})",
    )
