"""One panel in random layouts: it is read rightly or refused, and the way out always reads it."""

import csv
import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import bayestsm as bt

MONTHS = np.array([3, 6, 12, 18, 24, 30, 36, 60, 84, 120, 360])
CALENDARS = {
    "daily": pd.bdate_range("2019-03-13", periods=30),
    "monthly": pd.date_range("2016-01-31", periods=30, freq="ME"),
}
DATE_FORMS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d.%m.%Y", "%Y%m%d")


def compound(months, year="Y", month="M"):
    years, rest = divmod(months, 12)
    return (f"{years}{year}" if years else "") + (f"{rest}{month}" if rest else "")


#: Spellings that settle a maturity, and codes that do not, though most of them seem to.
SPELLINGS = (
    lambda m: f"{m}m",
    lambda m: f"{m / 12:g} year bond",
    lambda m: compound(m),
    lambda m: f"Curve - {compound(m, '-year ', '-month')} spot rate",
    lambda m: f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_{compound(m)}",
    lambda m: f"residual maturity of {m / 12:.2f} years / daily data",
    lambda m: f"XQ.GOV.{m}MO.YLD",
    lambda m: f"{21 * m} business days",
)
CODES = (
    lambda m: f"QXGBAG{m / 12:g}D",
    lambda m: f"QX.GOV.{m / 12:g}D",
    lambda m: f"QZ{round(m / 0.12):03d}YR",
    lambda m: f"QZ_{round(m / 0.12):03d}YR",
    lambda m: f"BBQ01.WT{3200 + m}",
    lambda m: f"V{39000 + m}M",
    lambda m: f"{7800 + m}",
)
DECOYS = ("1 to 3 year average", "4-year forward rate", "2y-10y spread", "over 10 years", "CPI")


class Layout:
    """A random panel in per cent, with its headings, and other series beside it."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.frequency = self.pick(list(CALENDARS))
        self.months = np.union1d(rng.choice(MONTHS, rng.integers(2, 6), replace=False), [120])
        dates = CALENDARS[self.frequency]
        values = rng.uniform(2, 7, (len(dates), len(self.months))).round(3)
        values[:, 1:][rng.random(values[:, 1:].shape) < 0.08] = np.nan
        self.truth = pd.DataFrame(values, dates, self.months)
        spelled, coded = self.pick(SPELLINGS), self.pick(CODES)
        rows = self.pick([[spelled], [coded], [spelled, coded], [coded, spelled]])
        self.stated = spelled in rows
        # Of two unknown codes that disagree, neither can be trusted.
        self.settled = self.stated and not (coded in rows and spelled(12).startswith("XQ"))
        self.series = [([row(m) for row in rows], self.truth[m], m) for m in self.months]
        for k, decoy in enumerate(rng.choice(DECOYS, rng.integers(3), replace=False)):
            headings = [decoy if row is spelled or len(rows) == 1 else f"QOTHER{k}" for row in rows]
            other = pd.Series(rng.uniform(8, 9, len(dates)).round(3), dates)
            self.series.append((headings, other, None))
        self.series = [self.series[k] for k in rng.permutation(len(self.series))]
        self.date_form, self.delimiter = self.pick(DATE_FORMS), self.pick(",;\t")

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def date(self, date):
        return date.strftime(self.date_form)

    def number(self, value):
        text = "" if np.isnan(value) else f"{value:.3f}"
        return text.replace(".", ",") if self.delimiter == ";" else text

    def heading_rows(self, cells):
        count = len(self.series[0][0])
        return [cells(k, "Date" if k == count - 1 else "") for k in range(count)]

    def wide(self):
        frame = pd.concat([series for _, series, _ in self.series], axis=1)
        if self.frequency == "monthly" and self.rng.random() < 0.5:
            # One series is dated at business month ends.
            early = frame.iloc[:, :1].rename(pd.offsets.BMonthEnd().rollback)
            frame = pd.concat([early, frame.iloc[:, 1:]], axis=1, sort=True)
        rows = self.heading_rows(lambda k, corner: [corner, *(s[0][k] for s in self.series)])
        rows += [[self.date(date), *map(self.number, row)] for date, row in frame.iterrows()]
        return rows, range(2, len(self.series) + 2)

    def legend(self):
        rows, places = self.wide()
        if len(self.series[0][0]) == 1:
            return rows, places
        explained = [[headings[1], headings[0]] for headings, _, _ in self.series]
        return [["id", "label"], *explained, [], *rows[1:]], places

    def pairs(self):
        rows = self.heading_rows(
            lambda k, corner: [cell for s in self.series for cell in (corner, s[0][k])]
        )
        own = [list(series.dropna().items()) for _, series, _ in self.series]
        for i in range(max(map(len, own))):
            pairs = [(self.date(x[i][0]), self.number(x[i][1])) if x[i:] else ("", "") for x in own]
            rows.append([cell for pair in pairs for cell in pair])
        return rows, range(2, 2 * len(self.series) + 1, 2)

    def long(self):
        rows = [[*["series", "title"][: len(self.series[0][0])], "date", "value"]]
        for headings, series, _ in self.series:
            rows += [[*headings, self.date(date), self.number(x)] for date, x in series.items()]
        return rows, range(2, len(self.series) + 2)

    def write(self, folder):
        """Return the file, and the position and maturity of each of the panel's columns."""
        rows, places = self.pick([self.wide, self.legend, self.pairs, self.long])()
        if self.rng.random() < 0.3:
            rows = [["Table F2: government bonds"], [], *rows]
        csv.writer(text := io.StringIO(), delimiter=self.delimiter).writerows(rows)
        content = text.getvalue().encode(self.pick(["utf-8", "utf-16", "cp1252"]))
        path = folder / self.pick(["a.csv", "a.csv", "a.csv.gz", "a.zip"])
        if path.suffix == ".zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("a.csv", content)
        else:
            path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
        named = zip(places, self.series, strict=True)
        return path, {f"#{place}": f"{m}m" for place, (_, _, m) in named if m}

    def check(self, panel):
        np.testing.assert_allclose(12 * panel.maturities, self.months)
        assert panel.frequency == self.frequency
        period = "D" if self.frequency == "daily" else "M"
        assert list(panel.dates.to_period(period)) == list(self.truth.index.to_period(period))
        np.testing.assert_allclose(100 * panel.values, self.truth, atol=1e-10)


@pytest.mark.parametrize("first", range(0, 400, 40))
def test_a_random_layout_is_read_rightly_or_refused(first, tmp_path):
    warnings.simplefilter("ignore", bt.DataWarning)
    for seed in range(first, first + 40):
        layout = Layout(seed)
        path, columns = layout.write(tmp_path)
        try:
            panel = bt.read_yields(path, quote="zero")
        except bt.InputError as error:
            assert not layout.settled and "--columns" in str(error), seed
        else:
            assert layout.stated, seed
            layout.check(panel)
        layout.check(bt.read_yields(path, quote="zero", columns=columns))
