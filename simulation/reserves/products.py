"""The six products: their tests, what is left untested, and how we read the operators' text."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from loadside.basics.errors import InputError
from loadside.reserves import fcr, ffr
from loadside.reserves.rules import DISTURBANCE_STORE, NORMAL_STORE, StoreNeeds, Test
from loadside.reserves.sines import DISTURBANCE_SINES, NORMAL_SINES, Sines

_FCR_TEXT = (
    "Technical Requirements for Frequency Containment Reserve Provision in the Nordic Synchronous "
    "Area, version 1.1 of 28 March 2025"
)
_FFR_TEXT = (
    "Technical Requirements for Fast Frequency Reserve Provision in the Nordic Synchronous Area, "
    "version 1.1 of 2021, which we know only from Fingrid's pages and from a summary"
)


@dataclass(frozen=True, kw_only=True)
class Product:
    """A reserve that can be sold."""

    title: str
    text: str = _FCR_TEXT
    sign: int = 1  # -1 for a downward product, whose signals and responses are mirrored
    symmetric: bool = False
    tests: Callable[[float, bool], list[Test]]  # from the tick, and whether stores are limited
    sines: Sines | None = None
    headroom_source: str = "§3.9"
    store: StoreNeeds | None = None
    least_reduction: float = 1.0
    interpretations: tuple[str, ...]
    untested: tuple[tuple[str, str], ...]  # a rule, and its section


_INTERPRETATIONS = (
    "The response is the fleet's metered power, against its mean before each signal first moves. "
    "Each signal is played to a fleet that starts afresh.",
    "The signal goes through each load's meter, as one from outside would, so no lag is added for "
    "it. The meters are as quick as the scenario says.",
    "No more may be declared than the fleet's range, or than the controller's own offer. A figure "
    "must pass on every seed.",
)
_FCR_INTERPRETATIONS = (
    *_INTERPRETATIONS,
    f"A steady response is the mean over the last {fcr.STEADY_S} s of a hold. If it falls short, "
    "we declare less, which sells the same as a reduction factor would.",
    "The hold that tests endurance is played whatever the store. From "
    f"{fcr.SETTLED_S} s into it, the 10 s mean may fall short by no more than a steady response.",
    "A store is judged by what it holds as the test starts, and against what is declared, before "
    "any reduction.",
)
_SINE_INTERPRETATIONS = (
    "The Nyquist curve is straight between the tested periods, and from that of 10 s to the "
    "origin, where the text is silent. The loop is +FG, as in equation 10.",
    "The fleet counts as acting in steps, and so is judged on linearity, if any of the loads that "
    "we watch gives all or nothing.",
)
_SAG_INTERPRETATION = (
    "The text accepts small oscillations after 7.5 s, and gives no size. We accept a sag as large "
    "as the under-delivery of a steady response."
)
_UNTESTED = (
    ("An hour of normal operation", "table 2b"),
    ("Other operating points", "§5.1"),
    ("Delivery beside another reserve", "§3.6"),
    ("The accuracy of the meters", "§4"),
    ("At most 70 MW behind one point of failure", "§3"),
)
UNKNOWN_STORE = ("The store of a device that declares none", "§3.5, table 10")
CHARGE_MANAGEMENT = ("A limited store's management of its charge", "§3.5.1 to §3.5.3")

_FCR_N = Product(
    title="FCR-N",
    symmetric=True,
    tests=lambda step_s, limited: [
        fcr.step_test(),
        NORMAL_SINES.test(step_s),
        fcr.linearity_test(fcr.NORMAL),
    ],
    sines=NORMAL_SINES,
    store=NORMAL_STORE,
    least_reduction=0.9,  # §3.1.1, §3.3
    interpretations=(*_FCR_INTERPRETATIONS, *_SINE_INTERPRETATIONS),
    untested=_UNTESTED,
)
_DYNAMIC = Product(
    title="dynamic FCR-D upwards",
    tests=lambda step_s, limited: [
        fcr.ramp_test(),
        DISTURBANCE_SINES.test(step_s),
        fcr.linearity_test(fcr.DISTURBANCE),
    ],
    sines=DISTURBANCE_SINES,
    store=DISTURBANCE_STORE,
    least_reduction=0.75,  # §3.1.2, §3.3
    interpretations=(
        *_FCR_INTERPRETATIONS,
        "Each ramp keeps its printed rate, so the first ends at 33.2 s and not at 33.1.",
        _SAG_INTERPRETATION,
        *_SINE_INTERPRETATIONS,
    ),
    untested=(*_UNTESTED, ("Mode shifting", "§3.1.2, requirement 13")),
)
_STATIC = Product(
    title="static FCR-D upwards",
    tests=lambda step_s, limited: [
        fcr.static_ramp_test(limited=limited),
        fcr.linearity_test(fcr.DISTURBANCE, static=True),
    ],
    store=DISTURBANCE_STORE,
    least_reduction=0.84,  # §3.1.3
    interpretations=(
        *_FCR_INTERPRETATIONS,
        _SAG_INTERPRETATION,
        f"The response has started once it reaches {fcr.BEGUN:.0%} of what is declared. It is kept "
        "until 60 s after frequency turns back, and then deactivated, each to within the "
        "under-delivery of a steady response.",
        "Linearity is judged only on the steps away from 50 Hz, since a static reserve must stay "
        "active on the way back.",
    ),
    untested=(*_UNTESTED, ("A second activation, and a paused release", "§3.1.3, requirement 6")),
)
_FFR = Product(
    title="FFR",
    text=_FFR_TEXT,
    tests=lambda step_s, limited: [ffr.ffr_test()],
    headroom_source="§2.6",
    interpretations=(
        *_INTERPRETATIONS,
        f"We could not confirm the test's signal. Ours steps to {1000 * ffr.BELOW_HZ:g} mHz under "
        f"each of the three levels for {ffr.DIP_S} s, twice, 15 minutes apart.",
        "The capacity is the least power during the support time. We judge whichever level and "
        "support time suit the fleet best, and the same on every seed.",
    ),
    untested=(
        ("No activation above the chosen level", "table 1"),
        ("The wait before recovery, after a short support", "§2.4"),
        ("At most 50 MW behind one point of failure", "§2"),
    ),
)

PRODUCTS = {
    "fcr-n": _FCR_N,
    "fcr-d-up": _DYNAMIC,
    "fcr-d-down": replace(_DYNAMIC, title="dynamic FCR-D downwards", sign=-1),
    "static-fcr-d-up": _STATIC,
    "static-fcr-d-down": replace(_STATIC, title="static FCR-D downwards", sign=-1),
    "ffr": _FFR,
}


def product_named(name: str) -> Product:
    if not isinstance(name, str) or name not in PRODUCTS:
        raise InputError(f"there is no product {name!r}: choose one of {', '.join(PRODUCTS)}")
    return PRODUCTS[name]
