"""A survey's state as a small table, for a notebook."""

from html import escape
from typing import Any

from noiseflow.words import counted


def as_html(facts: dict[str, Any]) -> str:
    """``facts`` is what `Survey.status` gives."""
    days = [*facts["days"]]
    files = facts["files"]
    rows = {"Records": "none stored yet"}
    if days:
        components = facts["days"][days[-1]]
        stations = counted(len(next(iter(components.values()))), "station")
        rows["Records"] = (
            f"{stations} with {', '.join(components)} at {facts['rate']:g} Hz, {days[0]} to "
            f"{days[-1]}"
        )
    rows["Files"] = (
        f"{files['stored']:,} stored, {len(files['waiting']):,} waiting, "
        f"{len(files['set_aside']):,} with faults"
    )
    for name, product in facts["products"].items():
        panels = f", from {counted(product['panels'], 'panel')}" if "panels" in product else ""
        rows[name] = f"{product['state']}{panels}. {product.get('reason', '')}".rstrip(". ")
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    lines = [*rows.items(), *(("Note", note) for note in facts["notes"])]
    body = "".join(
        f"<tr>{cell('th', escape(name))}{cell('td', escape(text))}</tr>" for name, text in lines
    )
    return f"<p><b>Survey</b> {escape(facts['survey'])}</p><table>{body}</table>"
