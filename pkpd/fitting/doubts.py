"""Warnings that follow from a finished fit's residuals, whatever the method."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pkpd.fitting.preparation import DENSE, ONE_BY_ONE, relies_on_residual_model, some
from pkpd.fitting.result import Fit
from pkpd.model.population import residuals_of


def doubts(fit: Fit) -> Iterator[str]:
    for output, rows in fit.predictions.dropna(subset="residual").groupby("output"):
        if output == "effect":
            yield from _zeros_apart(rows["observed"])
        if fit.method in ONE_BY_ONE or not fit.dataset.time_unit:
            continue
        if residuals_of(fit.model)[str(output)].serial:
            yield from _lasting_offset(rows) if fit.model.vary or len(fit.individual) == 1 else ()
        elif fit.method == "two-step" or relies_on_residual_model(fit.method, fit.dataset):
            yield from _unmodelled_correlation(rows, str(output))


def _zeros_apart(observed: pd.Series) -> Iterator[str]:
    zeros, rest = int((observed == 0).sum()), observed[observed != 0]
    if zeros >= 3 and rest.nunique() > DENSE and rest.quantile(0.01) > 0.15 * rest.max():
        yield (
            f"{zeros} effects are exactly 0, far from the others, and were fitted. If 0 means no signal, "
            "as on a BIS monitor, give --missing 0."
        )


def _lasting_offset(rows: pd.DataFrame) -> Iterator[str]:
    """Correlated residuals can take a curve that misses the data altogether for slow noise."""
    groups = rows.groupby("id", sort=False)["residual"]
    off = (groups.mean().abs() > groups.std())[groups.size() >= DENSE]
    if off.mean() > 0.25:
        yield (
            f"The curve lies off the data throughout for subjects {some(off.index[off].tolist())}, and the "
            "correlated residuals absorb that. The curve or a fixed value does not suit these data."
        )


def _unmodelled_correlation(rows: pd.DataFrame, output: str) -> Iterator[str]:
    earlier = rows.groupby("id")["residual"].shift()
    if earlier.count() < DENSE:
        return
    lag_one = (rows["residual"] * earlier).mean() / max((rows["residual"] ** 2).mean(), 1e-300)
    if lag_one > max(0.3, 3 / np.sqrt(earlier.count())):
        yield (
            f"Successive {output} residuals are correlated ({lag_one:.2f}) but modelled as independent, so "
            "individual intervals are too narrow and differences in OFV too large. "
            "Add +serial to the residual."
        )
