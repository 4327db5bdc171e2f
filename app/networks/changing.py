"""Makes a new network from a stored one and the files of a change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from app.ingest.reading import counted, shown
from app.ingest.tables import FileError, NetworkTables
from app.networks.change_files import ChangeFiles
from app.networks.editing import Changes, Edited, edit
from app.networks.inheritance import InheritedReader
from app.networks.origin import Origin


def change_network(
    parent: NetworkTables, origin: Origin, paths: Mapping[str, Path], reader: InheritedReader
) -> tuple[NetworkTables, Origin]:
    """The parent with these files' changes made. Raises `FileError`."""
    changes = ChangeFiles(parent, origin, reader).read(paths)
    edited = edit(parent, origin, changes)
    tables = edited.tables
    if len(parent.sources) and not len(tables.sources):
        raise FileError("These changes would leave the network without an edge.")
    counts = {
        "edges_added": edited.edges_added,
        "edges_replaced": edited.edges_replaced,
        "edges_removed": len(parent.sources) + edited.edges_added - len(tables.sources),
        "users_added": edited.users_added,
        "users_removed": len(parent.user_ids) + edited.users_added - len(tables.user_ids),
    }
    read_as = parent.read_as | {"changes": counts | reader.read_as}
    if "users" in reader.read_as:
        read_as.setdefault("users", reader.read_as["users"])
    warnings = [*reader.warnings, *_warnings(changes, edited)]
    return replace(tables, read_as=read_as, warnings=warnings), edited.origin


def _warnings(changes: Changes, edited: Edited) -> Iterator[str]:
    if len(missing := edited.missing_edges):
        remove = changes.remove
        source, target = (remove.user_ids[int(ends[missing[0]])].as_py() for ends in (remove.sources, remove.targets))
        yield (
            f"The remove file: the network lacks {len(missing):,} of its {counted(len(remove.sources), 'edge')}, such "
            f"as the one by which {shown(source)} influences {shown(target)}."
        )
    for ids, words in (
        (edited.missing_users, "The remove_users file: the network lacks {}, such as {}."),
        (edited.overruled, "The remove_users file: removed {} that `add` or `users` names too, such as {}."),
        (edited.stranded, "Dropped {} with no edge left and no row, such as {}. A row in `users` keeps a user."),
    ):
        if len(ids):
            yield words.format(counted(len(ids), "user"), shown(ids[0].as_py()))
    if len(edited.tables.probability) and not edited.tables.probability.any():
        yield "Every probability is 0, so nothing can spread."
