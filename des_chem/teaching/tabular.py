"""Rows of text, laid out for a terminal and for a notebook."""

from collections.abc import Container, Sequence
from html import escape


def text_table(rows: Sequence[Sequence[str]], numeric: Container[int]) -> list[str]:
    """Aligned lines. The columns in `numeric` go to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(widths[n]) if n in numeric else cell.ljust(widths[n]) for n, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]


def html_table(rows: Sequence[Sequence[str]], numeric: Container[int]) -> str:
    """The first row is the header."""

    def line(tag: str, row: Sequence[str]) -> str:
        cells = [
            f"<{tag} style='text-align:{'right' if n in numeric else 'left'}'>{escape(cell)}</{tag}>"
            for n, cell in enumerate(row)
        ]
        return f"<tr>{''.join(cells)}</tr>"

    return f"<table>{line('th', rows[0])}{''.join(line('td', row) for row in rows[1:])}</table>"
