"""``bayestsm describe``"""

from bayestsm.cli.options import DataOptions, Files, Json, with_groups
from bayestsm.cli.output import print_facts, print_json, print_table, tell


@with_groups
def describe(*, files: Files = None, options: DataOptions, json: Json = False) -> None:
    """Show how a file is read, and what is in it."""
    data = options.load(files)
    frame = data.to_frame()
    tell("Note", data.notes)
    tell("Warning", data.warnings)
    start, end = f"{data.dates[0]:%Y-%m-%d}", f"{data.dates[-1]:%Y-%m-%d}"
    if json:
        print_json(
            {
                "n_obs": data.n_obs,
                "start": start,
                "end": end,
                "frequency": data.frequency,
                "maturities": data.maturities,
                "mean": frame.mean(),
                "warnings": data.warnings,
            }
        )
        return
    print_facts({"Data": f"{data.n_obs:,} {data.frequency} dates, {start} to {end}"})
    print_table((100 * frame).agg(["mean", "std", "min", "max"]).T.round(2), "Yields, %")
