"""RR sets a second, on one thread and on two."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from app.engine.index import IndexSpec, sets_before, shards_for
from app.engine.runtime import Runtime
from app.engine.sampling.shards import sample_shards
from app.engine.warmup import warm_up
from benchmarks.common import command_line, print_table, public_network, timed

SHARDS = range(shards_for(1 << 22))
REPEATS = 5


def rows(data: Path) -> Iterator[list[object]]:
    sets = sets_before(len(SHARDS))
    for name in ("NetHEPT", "Epinions", "Gowalla"):
        spec = IndexSpec(public_network(data, name), "ic")
        size = sum(shard.nbytes for shard in sample_shards(spec, SHARDS, Runtime())) / sets
        runs = [partial(sample_shards, spec, SHARDS, Runtime(threads=threads)) for threads in (1, 2)]
        pairs = [[timed(run)[1] for run in runs] for _ in range(REPEATS)]
        rates = (f"{sets / median(seconds) / 1e6:.1f}M" for seconds in zip(*pairs, strict=True))
        yield [name, *rates, f"{median(one / two for one, two in pairs):.2f}", f"{size:.0f}"]


def main() -> None:
    options = command_line(__doc__).parse_args()
    warm_up()
    header = ["network", "1 thread", "2 threads", "ratio", "bytes a set"]
    print_table("RR sets a second (`ic`, weighted cascade)", header, rows(options.data))


if __name__ == "__main__":
    main()
