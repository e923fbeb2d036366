"""Tables for a notebook. Nothing that a user named is read as markup."""

from collections.abc import Collection, Iterable, Sequence
from html import escape


def html_table(
    title: str,
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    notes: Sequence[str] = (),
    text_columns: Collection[int] = (0,),
) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if column in text_columns else "right" for column in range(len(cells)))
        tagged = (f'<{tag} style="text-align: {s}">{escape(c)}</{tag}>' for s, c in zip(sides, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    below = f"\n<p>{escape(' '.join(notes))}</p>" if notes else ""
    return (
        f"<p>{escape(title)}</p>\n<table>\n<thead>{line(headings, 'th')}</thead>\n<tbody>{body}</tbody></table>{below}"
    )
