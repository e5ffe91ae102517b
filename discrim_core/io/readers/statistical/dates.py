"""SAS, SPSS and Stata store a date or a time as a number. Only the column's format tells it from a measurement."""

import re
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

_DAY = 86_400.0
_1960 = datetime(1960, 1, 1)
_1582 = datetime(1582, 10, 14)  # the eve of the Gregorian calendar


class TimeScale(NamedTuple):
    """What a column's numbers count."""

    shows: Literal["date", "moment", "time", "period"]
    epoch: datetime = _1960
    seconds: float = 1.0  # in one unit

    def text(self, count: float | None) -> str:
        """As a label or an id. Periods, and counts beyond the calendar, stay numbers."""
        if count is None:
            return ""
        if self.shows == "period" or (self.shows == "time" and not 0 <= count * self.seconds < _DAY):
            return str(count)
        try:
            moment = self.epoch + timedelta(seconds=count * self.seconds)
        except (OverflowError, ValueError):
            return str(count)
        if self.shows == "time":
            return str(moment.time())
        return str(moment.date() if self.shows == "date" else moment)


def _formats(names: str) -> re.Pattern[str]:
    """Any of those names, with or without a width and decimals."""
    return re.compile(rf"({'|'.join(names.split())})\d*(\.\d*)?", re.IGNORECASE)


Clocks = tuple[tuple[re.Pattern[str], TimeScale], ...]

SAS_CLOCKS: Clocks = (
    (
        _formats("""
            DATE DAY DOWNAME JULDAY JULIAN PDJUL[GI] MONNAME MONTH MONYY QTRR? YEAR YYMON
            (DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPSZ]? WEEKDAT[EX] WEEKDAY (YY)?WEEK[UVW] WORDDAT[EX]
            (B|E|IS|ND)8601DA NLDATE[A-Z]* [A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)
            J?NENGO MINGUO HDATE HEBDATE JDATE[A-Z]+
        """),
        TimeScale("date", seconds=_DAY),
    ),
    (
        _formats("""
            DATETIME DATEAMPM MDYAMPM DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)
            (B|E|IS|ND)8601(DN|DT|DX|DZ|LX) NLDATM[A-Z]* [A-Z]{3}DFDT
        """),
        TimeScale("moment"),
    ),
    (
        _formats("TIME TIMEAMPM TOD HHMM HOUR MMSS (B|E|IS|ND)8601(TM|TX|TZ|LZ) NLTIM[A-Z]+ JTIME[A-Z]+"),
        TimeScale("time"),
    ),
)
SPSS_CLOCKS: Clocks = (
    (_formats("[AEJS]?DATE QYR MOYR WKYR"), TimeScale("date", _1582)),
    (_formats("DATETIME YMDHMS"), TimeScale("moment", _1582)),
    (_formats("[DM]?TIME"), TimeScale("time")),
    (_formats("WKDAY MONTH"), TimeScale("period")),
)
STATA_CLOCKS: Clocks = (
    (re.compile(r"%-?t?d.*"), TimeScale("date", seconds=_DAY)),
    (re.compile(r"%-?t[cC].*"), TimeScale("moment", seconds=0.001)),
    (re.compile(r"%-?t[wmqhyb].*"), TimeScale("period")),
)


def clock_of(stored_format: str | None, clocks: Clocks) -> TimeScale | None:
    for names, clock in clocks:
        if stored_format and names.fullmatch(stored_format.strip()):
            return clock
    return None
