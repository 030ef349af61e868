"""The observer's Kalman filter, by which a load tracks the shortfall and its own doubt of it.

Its measurement is an energy, in MW s: the running sum of the power that the load's belief does
not explain. Summing undoes the estimator's differentiation, so the meter's noise is white in it.
"""

import math

from loadside.agents.controllers.base import Controller, Setup, Values
from loadside.agents.controllers.gains import Prepared
from loadside.agents.load import Load
from loadside.agents.sensor import low_pass_memory
from loadside.basics.rules import clip, rule

_WANDER_PER_S = 0.004  # the share of its range by which a fleet at rest moves in a second
_TYPICAL_EVENT = 1 / 3  # as a share of the fleet's range
_SUDDEN, _GRADUAL = 3.8, 3.3  # the standard deviations beyond which a surprise is an event
_SUDDEN_PERIOD_S = 0.1  # a load that looks more often than this is harder to surprise
_ALARM = 8.0  # the doubt that a step adds, as a multiple of the surprise that noise leaves over
_SIZE_DOUBT, _TIMING_DOUBT = 0.4, 0.3  # how wrong the model's relief and its lateness may be
_DRIFT_WINDOW = 0.3  # as a share of the time that the filter takes to settle at rest
_SWING_S = 0.25  # one radian of a slow swing between areas
_JUMP_MARGIN = 2.0  # on the jump that the fleet's own moves give its meters
_OFFSET_S, _MOST_BIAS = 30.0, 3.0  # how long a bias takes to learn, and its largest multiple


class Tracking(Controller):
    """A controller whose loads track the shortfall. All but the wander are variances of energy."""

    own_variance: Prepared[float] = 0.0  # of the noise in one meter
    shared_variance: Prepared[float] = 0.0  # of the errors that no averaging removes
    pooling: Prepared[float] = 0.0  # 1 if a mean of n meters leaves 1/n of their variance
    grid_variance: Prepared[float] = 0.0  # what the grid's noise adds in a tick
    wander_variance: Prepared[float] = 0.0  # what a tick adds to the variance of the shortfall
    timing_s: Prepared[float] = 0.0  # how early or late the fleet's relief may come
    swing_s: Prepared[float] = 0.0  # the false energy that a network shows for a change of 1 MW
    sudden: Prepared[float] = 0.0  # the square of the standard deviations that make a step
    typical_mw: Prepared[float] = 0.0
    drift_s: Prepared[float] = 0.0  # the time over which small surprises are added up
    most_offset_mw: Prepared[float] = 0.0
    filter_lag_s: Prepared[float] = 0.0  # how far the meter's low-pass trails a ramp


def noise_constants(setup: Setup, late_s: float) -> Values:
    """Return the attributes of `Tracking`, for a model whose dead time and lag come to `late_s`."""
    period_s, sensor = setup.period_s, setup.sensor
    range_mw = setup.optimum.max_mw - setup.optimum.min_mw or 1.0
    mws_per_hz = period_s / setup.hz_per_mw
    memory = low_pass_memory(setup.filter_s, period_s)
    timing_s = _TIMING_DOUBT * (late_s + setup.stagger * period_s)
    wander_mw_per_s = _WANDER_PER_S * range_mw
    swing_s = 0.0
    if setup.jump_hz_per_mw is not None:
        swing_s = math.hypot(_SWING_S, _JUMP_MARGIN * setup.jump_hz_per_mw * mws_per_hz)

    own_variance = (sensor.noise_hz * mws_per_hz) ** 2
    # A meter rounds after its low-pass, so undoing the low-pass magnifies the rounding.
    rounding_mws = sensor.resolution_hz * mws_per_hz * math.hypot(1, memory) / (1 - memory)
    # However clean the meters, the filter must be slower than the error in the model's timing.
    shared_variance = rounding_mws**2 / 12 + (wander_mw_per_s * timing_s**2) ** 2
    settling_s = math.sqrt(math.sqrt(own_variance + shared_variance) / wander_mw_per_s)
    return {
        "own_variance": own_variance,
        "shared_variance": shared_variance,
        "pooling": float(setup.plain_mean),
        "grid_variance": setup.grid_variance * period_s,
        "wander_variance": (wander_mw_per_s * period_s) ** 2,
        "timing_s": timing_s,
        "swing_s": swing_s,
        "sudden": _SUDDEN**2 + 2 * math.log(max(_SUDDEN_PERIOD_S / period_s, 1.0)),
        "typical_mw": _TYPICAL_EVENT * range_mw,
        "drift_s": max(_DRIFT_WINDOW * settling_s, 2 * period_s),
        "most_offset_mw": _MOST_BIAS * sensor.bias_hz * setup.steady_mw_per_hz,
        "filter_lag_s": period_s * memory / (1 - memory),
    }


def first_variance(tracker: Tracking, setup: Setup) -> float:
    """Return the variance of the energy at a load's first reading, which has its meter's bias."""
    bias_mws = setup.sensor.bias_hz * setup.period_s / setup.hz_per_mw
    return tracker.own_variance + bias_mws**2 + tracker.wander_variance * setup.period_s**2


@rule
def learn_offset(tracker: Tracking, load: Load) -> None:
    """Put a lasting residual down to the meter's bias, as far as that can explain it.

    Otherwise loads would integrate their biases, and drift apart faster than slow links mend.
    """
    weight = load.interval_s / (load.interval_s + _OFFSET_S)
    offset_mw = load.offset_mw + weight * (load.estimate_mw - load.offset_mw)
    load.offset_mw = clip(offset_mw, -tracker.most_offset_mw, tracker.most_offset_mw)


@rule
def unexplained(
    tracker: Tracking, carried_mws: float, estimate_mw: float, interval_s: float
) -> float:
    """Return the energy that a reading leaves unexplained, with the meter's low-pass undone."""
    return carried_mws - (interval_s + tracker.filter_lag_s) * estimate_mw


@rule
def meter_variance(tracker: Tracking, meters: float) -> float:
    """Return the variance of the error in a mean over some meters."""
    return tracker.shared_variance + tracker.own_variance / (meters if tracker.pooling else 1.0)


@rule
def notice_step(tracker: Tracking, load: Load, surprise_mws: float, noise: float) -> None:
    """Take a surprise that noise cannot explain for a step in the shortfall."""
    limit = tracker.sudden * _spread(tracker, load, noise)
    if surprise_mws**2 > limit:
        # With noisy meters or short ticks, a typical step takes a while to stand out.
        age_s = max(load.interval_s, limit / (abs(surprise_mws) * tracker.typical_mw))
        _doubt(load, _ALARM * (surprise_mws**2 - limit), age_s)


@rule
def notice_drift(tracker: Tracking, load: Load, surprise_mws: float, noise: float) -> None:
    """Take a run of small surprises on one side for a ramp, or a small step."""
    spread, weight = _spread(tracker, load, noise), min(load.interval_s / tracker.drift_s, 1.0)
    load.drift += weight * (surprise_mws / math.sqrt(spread) - load.drift)
    excess = load.drift**2 * (2 - weight) / weight - _GRADUAL**2
    if excess > 0:
        _doubt(load, excess * spread, 0.75 * tracker.drift_s)


@rule
def weigh(tracker: Tracking, load: Load, noise: float) -> tuple[float, float]:
    """Return the Kalman gains on the energy and on the shortfall, and lessen the doubt."""
    spread = _spread(tracker, load, noise)
    energy_gain, shortfall_gain = load.energy_variance / spread, load.covariance / spread
    load.needed_variance -= shortfall_gain * load.covariance
    load.covariance *= 1 - energy_gain
    load.energy_variance *= 1 - energy_gain
    return energy_gain, shortfall_gain


@rule
def predict(tracker: Tracking, load: Load, left_mws: float, expected_mw: float) -> None:
    """Carry the energy and the doubt to the next tick. The more relief moves, the more doubt."""
    interval_s, moved_mw = load.interval_s, expected_mw - load.expected_mw
    load.expected_mw = expected_mw
    load.carried_mws = (
        left_mws
        + interval_s * (expected_mw - load.needed_mw + load.offset_mw)
        + tracker.filter_lag_s * load.estimate_mw
    )
    load.needed_variance += tracker.wander_variance + (_SIZE_DOUBT * moved_mw) ** 2
    load.energy_variance += (
        interval_s * (2 * load.covariance + interval_s * load.needed_variance)
        + tracker.grid_variance
        + (tracker.timing_s * moved_mw) ** 2
    )
    load.covariance += interval_s * load.needed_variance


@rule
def _spread(tracker: Tracking, load: Load, noise: float) -> float:
    """Return the variance that a surprise should have. On a network, any change rings in it."""
    return load.energy_variance + noise + tracker.swing_s**2 * load.needed_variance


@rule
def _doubt(load: Load, variance: float, age_s: float) -> None:
    """Allow that the shortfall changed a while ago, by enough to give an energy this variance."""
    load.energy_variance += variance
    load.covariance += variance / age_s
    load.needed_variance += variance / age_s**2
