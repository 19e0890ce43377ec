"""A Griffe extension that turns the project's docstrings into Markdown.

They have NumPy's sections, but `name : meaning [unit]` on one line, which NumPy's parser would
take for a type.
"""

import re

import griffe

HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
ENTRY = re.compile(r"^(\*{0,2}\w[\w, *]*?) :(?: |$)", re.M)


def as_markdown(docstring):
    summary, *sections = HEADING.split(docstring)
    parts = [_escaped(summary)]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            text = f"```pycon\n{body.strip()}\n```"
        else:
            text = _escaped(ENTRY.sub(r"- `\1`: ", body))
        parts.append(f"**{title}**\n\n{text}")
    return "\n\n".join(parts)


def _escaped(text):
    """Outside code, A* is not emphasis, [V] is not a link, and a < b is not a tag."""
    pieces = re.split(r"(`[^`]*`|(?<=\n\n)(?:    .*\n?)+)", text)
    pieces[::2] = [re.sub(r"[*\[]", r"\\\g<0>", each).replace("<", "&lt;") for each in pieces[::2]]
    return "".join(pieces)


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)
