"""The observer's Kalman filter, by which a load estimates the shortfall.

Its measurement is an energy, in MW s: the running sum of the power that the load's estimate does
not explain. Summing undoes the estimator's differentiation, so the meter's noise is white in it.
"""

import math

from loadside.agents.controllers.base import Controller, Prepared, Setup, Values
from loadside.agents.load import Load
from loadside.agents.sensing import low_pass_memory
from loadside.basics.rules import clip, rule
from loadside.comms.averaging import Mean

_PROCESS_NOISE_PER_S = 0.004  # the share of its range by which a fleet at rest moves in a second
_TYPICAL_EVENT = 1 / 3  # as a share of the fleet's range
_STEP_SIGMAS, _DRIFT_SIGMAS = 3.8, 3.3  # an innovation beyond these is an event
_THRESHOLD_PERIOD_S = 0.1  # a load that tests more often than this needs a higher threshold
_STEP_INFLATION = 8.0  # the variance that a step adds, per unit of innovation² over the threshold
_SIZE_ERROR, _TIMING_ERROR = 0.4, 0.3  # relative errors of the predicted relief and its delay
_DRIFT_WINDOW = 0.3  # as a share of the time that the filter takes to settle at rest
_SWING_S = 0.25  # one radian of a slow swing between areas
_JUMP_MARGIN = 2.0  # on the jump that the fleet's own moves give its meters
_OFFSET_S, _MOST_BIAS = 30.0, 3.0  # how long a bias takes to learn, and its largest multiple


class KalmanFilter(Controller):
    """A controller whose loads track the shortfall. Variances are of energy, unless noted."""

    own_variance: Prepared[float] = 0.0  # of the noise in one meter
    rounding_variance: Prepared[float] = 0.0  # which no averaging removes
    pooling: Prepared[float] = 0.0  # 1 if a mean of n meters leaves 1/n of their variance
    grid_variance: Prepared[float] = 0.0  # what the grid's noise adds in a tick
    process_variance: Prepared[float] = 0.0  # what a tick adds to the variance of the shortfall
    process_mw_per_s: Prepared[float] = 0.0
    stagger_s: Prepared[float] = 0.0  # the time over which the loads' ticks are spread
    swing_s: Prepared[float] = 0.0  # the false energy that a network shows for a change of 1 MW
    step_threshold: Prepared[float] = 0.0  # in squared standard deviations
    typical_mw: Prepared[float] = 0.0
    drift_s: Prepared[float] = 0.0  # the time over which small innovations are added up
    most_offset_mw: Prepared[float] = 0.0
    mws_per_hz: Prepared[float] = 0.0  # the rotors' energy, in the loads' model
    filter_lag_s: Prepared[float] = 0.0  # how far the meter's low-pass trails a ramp


def filter_constants(setup: Setup, range_mw: float, late_s: float) -> Values:
    """Return the attributes of `KalmanFilter`, where dead time and lag come to `late_s`."""
    period_s, sensor = setup.period_s, setup.sensor
    range_mw = range_mw or 1.0
    mws_per_hz = period_s / setup.hz_per_mw
    memory = low_pass_memory(setup.filter_s, period_s)
    stagger_s = setup.stagger * period_s
    process_mw_per_s = _PROCESS_NOISE_PER_S * range_mw
    swing_s = 0.0
    if setup.jump_hz_per_mw is not None:
        swing_s = math.hypot(_SWING_S, _JUMP_MARGIN * setup.jump_hz_per_mw * mws_per_hz)

    own_variance = (sensor.noise_hz * mws_per_hz) ** 2
    # A meter rounds after its low-pass, so undoing the low-pass magnifies the rounding.
    rounding_mws = sensor.resolution_hz * mws_per_hz * math.hypot(1, memory) / (1 - memory)
    rounding_variance = rounding_mws**2 / 12
    shared_variance = rounding_variance + _timing_variance(process_mw_per_s, late_s + stagger_s)
    settling_s = math.sqrt(math.sqrt(own_variance + shared_variance) / process_mw_per_s)
    return {
        "own_variance": own_variance,
        "rounding_variance": rounding_variance,
        "pooling": float(setup.plain_mean),
        "grid_variance": setup.grid_variance * period_s,
        "process_variance": (process_mw_per_s * period_s) ** 2,
        "process_mw_per_s": process_mw_per_s,
        "stagger_s": stagger_s,
        "swing_s": swing_s,
        "step_threshold": _STEP_SIGMAS**2 + 2 * math.log(max(_THRESHOLD_PERIOD_S / period_s, 1.0)),
        "typical_mw": _TYPICAL_EVENT * range_mw,
        "drift_s": max(_DRIFT_WINDOW * settling_s, 2 * period_s),
        "most_offset_mw": _MOST_BIAS * sensor.bias_hz * setup.steady_mw_per_hz,
        "mws_per_hz": mws_per_hz,
        "filter_lag_s": period_s * memory / (1 - memory),
    }


def first_variance(kalman: KalmanFilter, setup: Setup) -> float:
    """Return the variance of the energy at a load's first reading, which has its meter's bias."""
    bias_mws = setup.sensor.bias_hz * setup.period_s / setup.hz_per_mw
    return kalman.own_variance + bias_mws**2 + kalman.process_variance * setup.period_s**2


@rule
def correct(kalman: KalmanFilter, load: Load, mean: Mean, late_s: float) -> float:
    """Correct the estimate of the shortfall, and return the energy that is left unexplained."""
    own_mws = _unexplained(kalman, load.carried_mws, load.estimate_mw, load.interval_s)
    innovation_mws = _unexplained(kalman, mean.carried_mws, mean.estimate_mw, load.interval_s)
    noise = meter_variance(kalman, mean.count, late_s)
    detect_step(kalman, load, innovation_mws, noise)
    _detect_drift(kalman, load, innovation_mws, noise)
    energy_gain, shortfall_gain = kalman_gains(kalman, load, noise)
    load.needed_mw = mean.needed_mw + shortfall_gain * innovation_mws
    if kalman.most_offset_mw:
        _learn_offset(kalman, load)
    # Correcting it by the mean would be unstable wherever averaging has a negative eigenvalue.
    return (1 - energy_gain) * own_mws


@rule
def _learn_offset(kalman: KalmanFilter, load: Load) -> None:
    """Put a lasting residual down to the meter's bias, as far as that can explain it.

    Otherwise loads would integrate their biases, and drift apart faster than slow links mend.
    """
    weight = load.interval_s / (load.interval_s + _OFFSET_S)
    offset_mw = load.offset_mw + weight * (load.estimate_mw - load.offset_mw)
    load.offset_mw = clip(offset_mw, -kalman.most_offset_mw, kalman.most_offset_mw)


@rule
def _unexplained(
    kalman: KalmanFilter, carried_mws: float, estimate_mw: float, interval_s: float
) -> float:
    """Return the energy that a reading leaves unexplained, with the meter's low-pass undone."""
    return carried_mws - (interval_s + kalman.filter_lag_s) * estimate_mw


@rule
def rotors_deficit(kalman: KalmanFilter, load: Load, left_mws: float) -> float:
    """Return the energy that the rotors lack. What the filter leaves unexplained is noise."""
    reading_mws = kalman.mws_per_hz * load.deviation_hz + kalman.filter_lag_s * load.estimate_mw
    return -reading_mws - left_mws


@rule
def meter_variance(kalman: KalmanFilter, meters: float, late_s: float) -> float:
    """Return the variance of the error in a mean over some meters."""
    timing = _timing_variance(kalman.process_mw_per_s, late_s + kalman.stagger_s)
    own = kalman.own_variance / (meters if kalman.pooling else 1.0)
    return kalman.rounding_variance + timing + own


@rule
def _timing_variance(process_mw_per_s: float, late_s: float) -> float:
    """However clean the meters, the filter must be slower than the error in the model's timing."""
    return (process_mw_per_s * (_TIMING_ERROR * late_s) ** 2) ** 2


@rule
def detect_step(kalman: KalmanFilter, load: Load, innovation_mws: float, noise: float) -> None:
    """Take an innovation that noise cannot explain for a step in the shortfall."""
    limit = kalman.step_threshold * _innovation_variance(kalman, load, noise)
    if innovation_mws**2 > limit:
        # With noisy meters or short ticks, a typical step takes a while to stand out.
        age_s = max(load.interval_s, limit / (abs(innovation_mws) * kalman.typical_mw))
        _inflate_covariance(load, _STEP_INFLATION * (innovation_mws**2 - limit), age_s)


@rule
def _detect_drift(kalman: KalmanFilter, load: Load, innovation_mws: float, noise: float) -> None:
    """Take a run of small innovations on one side for a ramp, or a small step."""
    variance = _innovation_variance(kalman, load, noise)
    weight = min(load.interval_s / kalman.drift_s, 1.0)
    load.drift += weight * (innovation_mws / math.sqrt(variance) - load.drift)
    excess = load.drift**2 * (2 - weight) / weight - _DRIFT_SIGMAS**2
    if excess > 0:
        _inflate_covariance(load, excess * variance, 0.75 * kalman.drift_s)


@rule
def kalman_gains(kalman: KalmanFilter, load: Load, noise: float) -> tuple[float, float]:
    """Return the Kalman gains on the energy and on the shortfall, and update the covariance."""
    variance = _innovation_variance(kalman, load, noise)
    energy_gain, shortfall_gain = load.energy_variance / variance, load.covariance / variance
    load.needed_variance -= shortfall_gain * load.covariance
    load.covariance *= 1 - energy_gain
    load.energy_variance *= 1 - energy_gain
    return energy_gain, shortfall_gain


@rule
def predict(
    kalman: KalmanFilter, load: Load, left_mws: float, expected_mw: float, late_s: float
) -> None:
    """Carry the energy and the covariance to the next tick. Moving relief adds variance."""
    interval_s, moved_mw = load.interval_s, expected_mw - load.expected_mw
    load.expected_mw = expected_mw
    load.carried_mws = (
        left_mws
        + interval_s * (expected_mw - load.needed_mw + load.offset_mw)
        + kalman.filter_lag_s * load.estimate_mw
    )
    load.needed_variance += kalman.process_variance + (_SIZE_ERROR * moved_mw) ** 2
    load.energy_variance += (
        interval_s * (2 * load.covariance + interval_s * load.needed_variance)
        + kalman.grid_variance
        + (_TIMING_ERROR * (late_s + kalman.stagger_s) * moved_mw) ** 2
    )
    load.covariance += interval_s * load.needed_variance


@rule
def _innovation_variance(kalman: KalmanFilter, load: Load, noise: float) -> float:
    """Return the variance that an innovation should have. On a network, any change rings in it."""
    return load.energy_variance + noise + kalman.swing_s**2 * load.needed_variance


@rule
def _inflate_covariance(load: Load, variance: float, age_s: float) -> None:
    """Allow that the shortfall changed a while ago, by enough to give an energy this variance."""
    load.energy_variance += variance
    load.covariance += variance / age_s
    load.needed_variance += variance / age_s**2
