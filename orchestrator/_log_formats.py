"""The ways in which `peco log` writes packets."""

import csv
import json
from collections.abc import Callable, Iterable
from typing import TextIO

from orchestrator._message_log import COLUMNS, Packet

_TABLE_ROW = "{:>6} {:>7} {:>6} {:<12} {:>5} {:>5}  {}\n"


def _write_table(packets: Iterable[Packet], out: TextIO) -> None:
    out.write(_TABLE_ROW.format("period", "time_s", "region", "kind", "src", "dst", "decoded"))
    for packet in packets:
        decoded = " ".join(
            f"{name}={value:.3f}" if isinstance(value, float) else f"{name}={value}"
            for name, value in packet.fields.items()
        )
        out.write(
            _TABLE_ROW.format(
                packet.period,
                f"{packet.time_s:.3f}",
                packet.region,
                packet.kind,
                packet.src,
                "all" if packet.dst is None else packet.dst,
                decoded or packet.payload.hex(),
            )
        )


def _write_jsonl(packets: Iterable[Packet], out: TextIO) -> None:
    for packet in packets:
        record = {
            **{name: getattr(packet, name) for name in COLUMNS},
            "payload": packet.payload.hex(),
            "fields": packet.fields,
        }
        out.write(json.dumps(record) + "\n")


def _write_csv(packets: Iterable[Packet], out: TextIO) -> None:
    table = csv.writer(out, lineterminator="\n")
    table.writerow([*COLUMNS, "fields"])
    table.writerows(
        (*(getattr(p, name) for name in COLUMNS[:-1]), p.payload.hex(), json.dumps(p.fields))
        for p in packets
    )


WRITERS: dict[str, Callable[[Iterable[Packet], TextIO], None]] = {
    "table": _write_table,
    "jsonl": _write_jsonl,
    "csv": _write_csv,
}
