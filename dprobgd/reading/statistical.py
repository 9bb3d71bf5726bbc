"""Stata, SPSS and SAS files, through pyreadstat, which reads declared missing values as gaps."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from dprobgd.errors import InputError
from dprobgd.reading import cells
from dprobgd.reading.frames import Frame
from dprobgd.reading.limits import check_size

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
        import pyreadstat

        read = getattr(pyreadstat, f"read_{kind}")
        try:
            _, about = read(stream, encoding=encoding, metadataonly=True)
            check_size(about.number_rows or 0, about.number_columns)
            stream.seek(0)
            frame, about = read(stream, encoding=encoding)
            sets = about.value_labels
            if kind == "sas7bdat" and (catalogue := _catalogue(path)):
                sets = pyreadstat.read_sas7bcat(str(catalogue), encoding=encoding)[1].value_labels
        except InputError:
            raise
        except (
            pyreadstat.ReadstatError,
            pyreadstat.PyreadstatError,
            ValueError,
            OverflowError,
        ) as error:
            raise InputError(f"the file is damaged, or needs --encoding ({error})") from None
        super().__init__(frame)
        for position, name in enumerate(frame.columns):
            if labels := sets.get(about.variable_to_label.get(name, "")):
                self.labels[position] = _by_value(labels)


def _catalogue(path: Path) -> Path | None:
    places = [path.parent / f"{name}.sas7bcat" for name in (path.stem, "formats")]
    return next((place for place in places if place.is_file()), None)


def _by_value(labels: Mapping[Any, str]) -> dict[str, str]:
    tidy = {
        cells.value_key(str(code)): cells.tidy_text(str(label)) for code, label in labels.items()
    }
    return {code: label for code, label in tidy.items() if label}
