"""``papers estimate``: from a network file and a readings file to a folder of results."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from papers.diagnosis import estimate
from papers.diagnosis.results.causes import CORRECTED
from papers.diagnosis.results.suspects import suspects
from papers.errors import InputError, RunError, printable, warnings_kept
from papers.files.folders import staged
from papers.files.network import read_network
from papers.files.readings import read_readings
from papers.publish.report import FILES, GAP_FILES, write_results

MOST_SUSPECTS_PRINTED = 10


def estimate_files(
    network: str,
    readings: Path | None,
    method: str,
    out: Path,
    spelling: Mapping[str, Any],
    **choices: Any,
) -> None:
    """Write the results; ``spelling`` goes to the reader, and ``choices`` to the estimator."""
    if readings and readings.resolve() in [(out / name).resolve() for name in (*FILES, *GAP_FILES)]:
        raise InputError(f"the results would overwrite {readings}; choose another --out")
    with staged(out, GAP_FILES) as folder:
        notes: list[str] = []
        with warnings_kept(notes):
            table = read_readings(readings, **spelling) if readings else None
            net = read_network(network)
            result = estimate(net, table, method, **choices)
        usable = result.snapshots["converged"].any()
        for note in notes:
            if not (usable and note.startswith(CORRECTED)):  # The summary leads with those.
                print(f"warning: {printable(note)}", file=sys.stderr)
        if not usable:
            raise RunError(f"{result.message}\nNothing was written.")
        trusted = choices.get("trust_network", False)
        write_results(result, folder, network, notes, net=net, trust_network=trusted)
    print(printable(result.summary()))
    for meter in suspects(result).head(MOST_SUSPECTS_PRINTED).itertuples():
        print(printable(_meter_line(meter)))
    print(f"wrote {out / 'report.html'}")
    if not result.converged:
        raise RunError(result.message)


def _meter_line(meter: Any) -> str:
    sizes = f"reads {meter.value:.5g}, estimate {meter.estimate:.5g} {meter.unit}"
    remarks = [meter.finding] if meter.finding != "bad" else []
    remarks += [f"or else {meter.rivals}"] if meter.rivals else []
    remark = f" ({'; '.join(remarks)})" if remarks else ""
    return f"  {meter.meter or meter.quantity}: {sizes}{remark}"
