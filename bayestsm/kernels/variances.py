"""How a date's surprise moves the variances of a `Process`, and the reverse pass.

The ``news`` is N = E[η η' | data] - Q. With w the short end's loadings, b = Q w / w'Q w is the move
of the factors that goes with its shock, and M = b b' w'N w is the news along that. Then::

    T[t+1] = T[t] + weight ((1 - anchor) (Q[t] + N) + anchor shock_cov - T[t])
    Q[t+1] = (1 - p) T[t+1] + p (Q[t] + s N + (1 - s) s_short M)
    h[t+1] = (1 - p_errors) + p_errors h[t] (1 - s_errors + s_errors ratio)

The ratio is the distance of the errors' part over its dimension. Q stays positive definite.
"""

from bayestsm.kernels.jit import Array, Size, inline, vector
from bayestsm.kernels.process import Process, State
from bayestsm.kernels.small import dot, matvec

#: The entries of `Process.garch`.
_PERSISTENCE, _ERROR_PERSISTENCE, _SHORT_SHARE, _SHARE, _ERROR_SHARE = range(5)


@inline
def _short_news(
    process: Process, news: Array, state: State, spread: Array, pulled: Array, size: Size
) -> tuple[float, float]:
    """Fill ``spread`` with Q w and ``pulled`` with N w. Return 1 / w'Q w, and w'N w."""
    matvec(state.shock_cov, process.short_end, spread, size)
    matvec(news, process.short_end, pulled, size)
    return 1.0 / dot(process.short_end, spread, size), dot(process.short_end, pulled, size)


@inline
def update_variances(
    process: Process, news: Array, dims: int, distance: float, state: State, size: Size
) -> None:
    """Move the state's variances on, in place. The errors' part has ``dims`` and a ``distance``."""
    persistence, share = process.garch[_PERSISTENCE], process.garch[_SHARE]
    weight, anchor, spread = process.trend[0], process.trend[1], vector(size)
    precision, short_news = _short_news(process, news, state, spread, vector(size), size)
    along = (1.0 - share) * process.garch[_SHORT_SHARE] * short_news * precision**2
    for i in range(len(size)):
        for j in range(i + 1):
            shock, trend = state.shock_cov[i, j], state.trend[i, j]
            target = (1.0 - anchor) * (shock + news[i, j]) + anchor * process.shock_cov[i, j]
            trend += weight * (target - trend)
            moved = shock + share * news[i, j] + along * spread[i] * spread[j]
            state.trend[i, j] = state.trend[j, i] = trend
            shock = (1.0 - persistence) * trend + persistence * moved
            state.shock_cov[i, j] = state.shock_cov[j, i] = shock

    persistence, share = process.garch[_ERROR_PERSISTENCE], process.garch[_ERROR_SHARE]
    growth = 1.0 - share + share * (distance / dims if dims else 1.0)
    state.scale[0] = 1.0 - persistence + persistence * state.scale[0] * growth


@inline
def reverse_shock_cov(
    process: Process, news: Array, state: State, new_trend: Array, bar: Process,
    state_bar: State, news_bar: Array, size: Size,
) -> None:  # fmt: skip
    """Pull the cotangents of Q and its trend back over a date, in place, and fill ``news_bar``."""
    n, short_end, short_share = len(size), process.short_end, process.garch[_SHORT_SHARE]
    persistence, share = process.garch[_PERSISTENCE], process.garch[_SHARE]
    weight, anchor = process.trend[0], process.trend[1]
    spread, pulled, spread_bar, through = vector(size), vector(size), vector(size), vector(size)
    precision, short_news = _short_news(process, news, state, spread, pulled, size)
    relative = short_news * precision**2
    along = (1.0 - share) * short_share * relative

    matvec(state_bar.shock_cov, spread, spread_bar, size)
    along_bar = persistence * dot(spread, spread_bar, size)
    short_news_bar = along_bar * (1.0 - share) * short_share * precision**2
    variance_bar = -2.0 * along_bar * along * precision
    for i in range(n):
        spread_bar[i] = 2.0 * persistence * along * spread_bar[i] + variance_bar * short_end[i]
    matvec(state.shock_cov, spread_bar, through, size)
    for i in range(n):
        bar.short_end[i] += through[i] + variance_bar * spread[i] + 2.0 * short_news_bar * pulled[i]
    bar.garch[_SHORT_SHARE] += along_bar * (1.0 - share) * relative

    persistence_bar, share_bar = 0.0, -along_bar * short_share * relative
    for i in range(n):
        for j in range(n):
            shock_bar = state_bar.shock_cov[i, j]
            trend_bar = state_bar.trend[i, j] + (1.0 - persistence) * shock_bar
            moved = state.shock_cov[i, j] + share * news[i, j] + along * spread[i] * spread[j]
            persistence_bar += shock_bar * (moved - new_trend[i, j])
            share_bar += shock_bar * persistence * news[i, j]
            through_trend = weight * (1.0 - anchor) * trend_bar
            through_short = short_news_bar * short_end[i] * short_end[j]
            news_bar[i, j] = persistence * share * shock_bar + through_trend + through_short
            through_spread = 0.5 * (spread_bar[i] * short_end[j] + spread_bar[j] * short_end[i])
            state_bar.shock_cov[i, j] = persistence * shock_bar + through_trend + through_spread
            state_bar.trend[i, j] = (1.0 - weight) * trend_bar
            bar.shock_cov[i, j] += weight * anchor * trend_bar
    bar.garch[_PERSISTENCE] += persistence_bar
    bar.garch[_SHARE] += share_bar


@inline
def reverse_scale(
    process: Process, dims: int, distance: float, state: State, bar: Process, state_bar: State
) -> float:
    """Pull the cotangent of h back over a date, in place, and return that of the distance."""
    persistence, share = process.garch[_ERROR_PERSISTENCE], process.garch[_ERROR_SHARE]
    scale, scale_bar = state.scale[0], state_bar.scale[0]
    ratio = distance / dims if dims else 1.0
    growth = 1.0 - share + share * ratio
    bar.garch[_ERROR_PERSISTENCE] += scale_bar * (scale * growth - 1.0)
    bar.garch[_ERROR_SHARE] += scale_bar * persistence * scale * (ratio - 1.0)
    state_bar.scale[0] = scale_bar * persistence * growth
    return scale_bar * persistence * scale * share / dims if dims else 0.0
