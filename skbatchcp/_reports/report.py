"""A short report, and its layout as text and as HTML."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

from .._utils.storage import blank, stored

# Both packages are extras, which are imported when a plot or a table is asked for.
if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from pandas import DataFrame as DataFrame
else:
    Axes = DataFrame = Any

_WIDTH = 79
_ALERT = "border-left:4px solid #d55e00;padding-left:0.6em"
_TABLE = '<table style="margin-left:0">'


@stored
class Text(str):
    """A string that shows itself unquoted at the prompt."""

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[object, ...]:
        return blank, ("Text", str(self))


@dataclass
class Report:
    """A title, named facts, a table and notes. `align` has '<' or '>' for each column."""

    title: str
    facts: dict[str, str]
    caption: str = ""
    header: list[str] = field(default_factory=list)
    align: str = ""
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: What the reader must know before anything else.
    alert: str = ""

    def put_in_doubt(self, alert: str, how_many: str = "") -> None:
        """Set the alert and, unless it is empty, say in the title what is in doubt."""
        if alert:
            self.title += f": {how_many or 'guarantee'} in doubt"
        self.alert = alert

    def add_column(self, name: str, cells: list[str], side: str = ">") -> None:
        self.header.append(name)
        self.align += side
        for row, cell in zip(self.rows, cells, strict=True):
            row.append(cell)

    def text(self) -> str:
        """Return the report as plain text, wrapped for a terminal."""
        indent = max(map(len, self.facts)) + 2
        facts = [
            _wrapped(f"{name + ':':<{indent}}{value}", indent)
            for name, value in self.facts.items()
        ]
        blocks = [self.title]
        if self.alert:
            blocks.append(_wrapped(self.alert))
        blocks.append("\n".join(facts))
        if self.rows:
            blocks.append("\n".join([f"{self.caption}:", *self._table_lines()]))
        blocks += [_wrapped(note) for note in self.notes]
        return "\n\n".join(blocks)

    def html(self) -> str:
        """Return the report as HTML. All text is escaped, because it can hold labels."""
        parts = [f"<p><strong>{escape(self.title)}</strong></p>"]
        if self.alert:
            parts.append(f'<p role="alert" style="{_ALERT}">{escape(self.alert)}</p>')
        facts = "".join(
            f"<tr>{_cell('th', name, '<')}{_cell('td', value, '<')}</tr>"
            for name, value in self.facts.items()
        )
        parts.append(f"{_TABLE}{facts}</table>")
        if self.rows:
            body = "".join(self._html_row("td", row) for row in self.rows)
            parts.append(
                f"<p>{escape(self.caption)}:</p>{_TABLE}<thead>"
                f"{self._html_row('th', self.header)}</thead><tbody>{body}</tbody></table>"
            )
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        # These classes keep notebooks from typesetting labels with dollar signs.
        opening = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:50em">'
        return f"{opening}{''.join(parts)}</div>"

    def _table_lines(self) -> list[str]:
        """Return the header and the rows as lines with aligned columns."""
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return [
            "".join(
                f"  {cell:{side}{width}}"
                for cell, side, width in zip(row, self.align, widths, strict=True)
            ).rstrip()
            for row in table
        ]

    def _html_row(self, tag: str, row: list[str]) -> str:
        cells = (_cell(tag, *pair) for pair in zip(row, self.align, strict=True))
        return f"<tr>{''.join(cells)}</tr>"


class Printable(ABC):
    """A result that prints its report."""

    @abstractmethod
    def _report(self) -> Report: ...

    def summary(self) -> str:
        """Return the report that ``print`` shows. It is quick at any size.

        Returns
        -------
        str
            The data's size, the method, the guarantee and the answer.
        """
        return Text(self._report().text())

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def _wrapped(text: str, indent: int = 0) -> str:
    """Wrap a line, but never around an equals sign."""
    glued = text.replace(" = ", "\xa0=\xa0")
    lines = textwrap.fill(glued, _WIDTH, subsequent_indent=" " * indent)
    return lines.replace("\xa0=\xa0", " = ")


def _cell(tag: str, text: str, side: str) -> str:
    align = "left" if side == "<" else "right"
    style = f"text-align:{align};vertical-align:top;padding:0.15em 0.6em"
    return f'<{tag} style="{style}">{escape(text)}</{tag}>'
