"""Stata, SPSS and SAS files, through pyreadstat, which reads declared missing values as gaps."""

import pickle
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from dprobgd.errors import InputError
from dprobgd.reading import cells
from dprobgd.reading.frames import Frame
from dprobgd.reading.limits import check_size, most_cells

_CHILD = Path(__file__).with_name("readstat_child.py")
# The first bytes of each format, by the ending of pyreadstat's function for it.
_STARTS = {
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}


def format_of(start: bytes) -> str | None:
    return next((name for name, pattern in _STARTS.items() if re.match(pattern, start)), None)


class StatisticalFile(Frame):
    """SAS keeps value labels in a catalogue, which is looked for beside `path`."""

    def __init__(self, stream: IO[bytes], kind: str, path: Path, encoding: str | None) -> None:
        catalogue = _catalogue(path) if kind == "sas7bdat" else None
        arguments = [kind, most_cells(), encoding or "", catalogue or ""]
        # -P keeps the modules beside the script from hiding those of the standard library.
        command = [sys.executable, "-P", _CHILD, *arguments]
        done = subprocess.run(list(map(str, command)), input=stream.read(), capture_output=True)
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines() or ["its reader crashed"]
            cause = lines[-1].split(": ", 1)[-1]
            raise InputError(f"the file is damaged, or needs --encoding ({cause})")
        shape, frame, labels = pickle.loads(done.stdout)
        check_size(*shape)
        super().__init__(frame)
        self.labels = {position: _by_value(named) for position, named in enumerate(labels) if named}


def _catalogue(path: Path) -> Path | None:
    places = [path.parent / f"{name}.sas7bcat" for name in (path.stem, "formats")]
    return next((place for place in places if place.is_file()), None)


def _by_value(labels: Mapping[Any, str]) -> dict[str, str]:
    tidy = {
        cells.value_key(str(code)): cells.tidy_text(str(label)) for code, label in labels.items()
    }
    return {code: label for code, label in tidy.items() if label}
