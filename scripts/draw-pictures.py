"""Draw the pictures of the manual's model pages into docs/images.

    python scripts/draw-pictures.py               # all of them
    python scripts/draw-pictures.py vasicek emm   # only these

Those that do not use the example data read publishers' files from the folder BAYESTSM_DATA.
"""

import argparse
import io
import os
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import bayestsm as bt
from bayestsm.report.drawing import BLUE, GREY, panels, title
from bayestsm.report.plots import plot_factors, plot_jumps, plot_volatility
from bayestsm.report.premia import plot_premia
from bayestsm.report.spreads import plot_split

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def data_file(name: str) -> Path:
    if "BAYESTSM_DATA" not in os.environ:
        raise SystemExit(f"Set BAYESTSM_DATA to the folder that holds {name}.")
    return Path(os.environ["BAYESTSM_DATA"]) / name


def afns_garch() -> Figure:
    fit = bt.fit("afns-garch", bt.example_yields(start="1970"), "map", seed=1)
    return plot_volatility(fit)


def nelson_siegel() -> Figure:
    curve = bt.example_yields(start="1970", maturities="3m,1y,3y,5y,10y")
    return plot_factors(bt.fit(bt.AFNS(errors="persistent"), curve, "map", seed=1))


def stochastic_volatility() -> Figure:
    curve = bt.example_yields(start="1970", maturities="3m,1y,5y,10y")
    return plot_volatility(bt.fit("afns3", curve, "map", seed=1))


def vasicek() -> Figure:
    model = bt.Vasicek(factors=2, jumps=True, covariance="separate", errors="persistent")
    return plot_jumps(bt.fit(model, bt.example_yields(start="1980"), "map", seed=1))


def affine() -> Figure:
    curve = bt.example_yields(start="1970", maturities="3m,1y,5y,10y")
    return plot_volatility(bt.fit(bt.CrealWu(factors=2), curve, "map", seed=1))


def term_premia() -> Figure:
    fit = bt.fit("afns0", bt.example_yields(start="1970"), "map", seed=1)
    return plot_premia(fit.term_premia("2y,10y"))


def tutorial() -> Figure:
    fit = bt.fit("afns-garch", bt.example_yields(start="1970"), seed=1)
    return fit.term_premia("10y").plot()


def treasury(start: str, end: str | None = None) -> bt.YieldPanel:
    maturities = "3m,6m,1y,2y,3y,5y,7y,10y"
    return bt.read_yields(data_file("lw_yields.csv"), start=start, end=end, maturities=maturities)


def headline() -> Figure:
    model = bt.AFNSGarch(dynamics="correlated")
    fit = bt.fit(model, treasury("1990"), surveys=data_file("spf"), seed=1)
    figure, (left, right) = panels(2, 2, 2.7)
    fit.term_premia("10y").plot(ax=left)
    bt.conditional_volatility(fit).plot("10y", percent=True, ax=right)
    title(left, "The ten-year US yield and its term premium, %")
    title(right, "Its standard deviation one month ahead, percentage points")
    return figure


def responses() -> Figure:
    macro = bt.read_macro(data_file("fred-md-2026-01.csv"), "UNRATE:level,PCEPI:yoy")
    fit = bt.fit("afns0", treasury("1985", "2019"), macro=macro, seed=1)
    return bt.impulse_responses(fit).plot("3m,expected 10y,premium 10y", "UNRATE,PCEPI")


def inflation() -> Figure:
    file = data_file("gsw-nominal-tips-monthly.csv")
    curves = bt.read_real_yields(file, start="1995", end="2024", real_start="2003")
    fit = bt.fit(bt.AFNSReal(liquidity=True), curves, surveys=data_file("spf"), seed=1)
    return fit.term_premia("10y").plot()


def multi_curve() -> Figure:
    rates = bt.read_multicurve(
        [data_file("bundesbank"), data_file("euribor_historical_data.csv")],
        maturities="3m,6m,9m,1y..5y/1y",
        tenors="1m,3m,6m,1y",
        frequency="weekly",
        start=2009,
        end=2014,
    )
    return plot_split(bt.spread_split(bt.fit("afns-multicurve", rates, "map", seed=1), "3m"))


def short_rate() -> Figure:
    return plot_factors(bt.fit("sv2-sd", bt.example_yields(maturities="3m"), "map", seed=1))


def garch() -> Figure:
    rate = bt.example_yields(start="1970", maturities="10y")
    return plot_factors(bt.fit(bt.GARCH(distribution="t"), rate, "map", seed=1))


def emm() -> Figure:
    fit = bt.fit("cir", bt.example_yields(maturities="3m"), "emm", seed=1)
    ratios = fit.moment_test.scores["t_ratio"]
    figure, (ax,) = panels(1, 1, 3.0)
    ax.axvspan(-2, 2, color=GREY, alpha=0.3, lw=0)
    ax.barh(ratios.index, ratios, color=BLUE)
    ax.invert_yaxis()
    title(ax, f"t-ratio of each score. {fit.moment_test}")
    return figure


PICTURES = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        afns_garch,
        nelson_siegel,
        stochastic_volatility,
        vasicek,
        affine,
        term_premia,
        multi_curve,
        short_rate,
        garch,
        emm,
        responses,
        inflation,
        tutorial,
        headline,
    )
}


def save(figure: Figure, path: Path) -> None:
    """Write a figure with a palette, which makes it several times smaller."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    image = Image.open(buffer).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PICTURES))
    names = parser.parse_args().names or list(PICTURES)
    if unknown := [name for name in names if name not in PICTURES]:
        parser.error(f"No picture is named {unknown[0]}. Choose from {', '.join(PICTURES)}.")
    for name in names:
        save(PICTURES[name](), path := IMAGES / f"{name}.png")
        print(path)


if __name__ == "__main__":
    main()
