"""Fills in the templates of generated C and of its build files."""

from pathlib import Path

import jinja2

from implantc.core._ccode import c_comment, c_identifier, indent


class Templates:
    """Those of one folder. A template is named as its file is, without `.jinja`."""

    def __init__(self, folder: Path) -> None:
        self._environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(folder),
            undefined=jinja2.StrictUndefined,
            keep_trailing_newline=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._environment.filters.update(comment=c_comment, identifier=c_identifier, block=indent)

    def render(self, template: str, **values: object) -> str:
        return self._environment.get_template(f"{template}.jinja").render(values)
