"""How much input is taken, and the refusals past it."""

from dpgm_ppl.data.memory import free_memory
from dpgm_ppl.errors import InputError

MAX_COUNT = 2**24  # the largest whole number that float32 holds exactly
MAX_SNAPSHOTS = 10_000  # cut from a time column
MAX_CELLS = 500_000_000  # snapshots × nodes
MAX_GROUPS = 2**15  # past it, Λ has more cells than 32 bits can number
MAX_REPEATS = 10**6  # of anything that is run one by one: chains, splits, simulated networks
MAX_LINE = 2**20  # characters
MAX_UNPACKED = 4 * 10**9  # bytes
MAX_EXPANSION = 200  # unpacked over packed size; real edge lists reach about 20
_ALWAYS_UNPACKED = 50 * 10**6  # bytes that may unpack at any ratio
_BYTES_PER_ROW = 200  # the peak while reading; see benchmarks/reading.py
_GRAPH_GROWTH = 60  # bytes of memory for each byte of a graph file


def check_unpacked(name: str, packed: int, unpacked: int) -> None:
    """Refuse a compressed file that has grown, or says it will grow, past the limit."""
    limit = min(MAX_UNPACKED, max(_ALWAYS_UNPACKED, MAX_EXPANSION * packed))
    if unpacked > limit:
        raise InputError(
            f"{name} unpacks from {packed:,} bytes to more than {limit:,}, the limit ({MAX_EXPANSION} times "
            f"its size, and {MAX_UNPACKED / 1e9:g} GB at most): if you trust it, unpack it and pass the "
            "text file."
        )


def check_memory(job: str, needed: int, way_out: str) -> None:
    """Refuse a job that needs more bytes than are free now."""
    free, why = free_memory()
    if needed > free:
        raise InputError(
            f"{job} needs {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free{why}: {way_out}."
        )


def check_rows(name: str, num_rows: int) -> None:
    """Refuse a table whose rows will not fit in memory."""
    job = f"Reading about {num_rows:,} rows of {name}"
    check_memory(job, num_rows * _BYTES_PER_ROW, "pass part of the rows, or use a larger machine")


def check_cells(num_snapshots: int, num_nodes: int) -> None:
    """Refuse a network whose table of snapshots by nodes is too large to keep."""
    if num_snapshots * num_nodes > MAX_CELLS:
        raise InputError(
            f"{num_snapshots:,} snapshots of {num_nodes:,} nodes make {num_snapshots * num_nodes:,} cells, "
            f"and the limit is {MAX_CELLS:,}: use a longer --window, or a shorter period (--start, --end)."
        )


def check_graph_file(name: str, size: int) -> None:
    """Refuse a GraphML, GEXF or Pajek file that will not fit in memory, where it is held whole."""
    check_memory(f"Reading {name}", size * _GRAPH_GROWTH, "save the links as CSV, which needs far less")
