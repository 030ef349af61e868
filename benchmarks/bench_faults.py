"""What loss and delay together cost, against the ideal run, in each engine."""

from timing import best_times, paper

FIXED = {"comms.loss": 0.3, "comms.delay_s": 0.2}
RANDOM = FIXED | {"comms.jitter_s": 0.1}

if __name__ == "__main__":
    for engine, loads, duration_s in (
        ("simpy", 1000, 30),
        ("array", 10**4, 100),
        ("array", 10**6, 30),
    ):
        ideal = {"duration_s": duration_s}
        seconds = best_times(
            3,
            ideal=paper(loads, engine, ideal),
            fixed=paper(loads, engine, ideal | FIXED),
            random=paper(loads, engine, ideal | RANDOM),
        )
        print(
            f"{engine}, {loads:,} loads: 30% loss with a fixed delay "
            f"{seconds['fixed'] / seconds['ideal']:.2f} ×, with a random one "
            f"{seconds['random'] / seconds['ideal']:.2f} × the ideal run (at most 3)"
        )
