"""Which combinations of features to try: first enough to cover every pair, then random ones."""

import functools
import itertools
import random

# Each value's weight in a random draw. Those that cost most to compile or to run are rarer.
FACTORS = {
    "cell": {"line": 1, "triangle": 2, "quadrilateral": 1, "tetrahedron": 1, "hexahedron": 1},
    "degree": {1: 6, 2: 1},
    "model": {"full": 4, "reduced": 3, "immunity": 2, "terms": 1, "counts": 2, "vaccine": 2},
    "human_latency": {False: 1, True: 1},
    "mosquito_latency": {False: 1, True: 1},
    "wind": {False: 3, True: 2, "strong": 1},
    "odd": {False: 1, True: 1},  # the number of cells along x
    "population": {False: 1, True: 1},
    "regions": {False: 1, True: 1},
    "travel": {False: 1, True: 2},  # most draws with travel are refused
    "boundary": {"no-flux": 1, "fixed": 1, "exchange": 1},
    "seasons": {False: 1, True: 1},
    "intervention": {False: 1, True: 1},
    "cure": {False: 1, True: 1},
    "scheme": {"bdf": 4, "esdirk": 2, "crank-nicolson": 2, "backward-euler": 1},
    "steps": {"adaptive": 2, "fixed": 1},
    "stiff": {False: 1, True: 1},
    "command": {"run": 1, "r0": 1, "steady": 1},
    "ranks": {1: 4, 2: 2, 3: 1},
}
# With what femal says of each.
REFUSED = {
    (("model", "reduced"), ("mosquito_latency", True)): "mosquito_latency: the reduced model",
    (("model", "reduced"), ("wind", True)): "wind: the reduced model",
    (("model", "reduced"), ("wind", "strong")): "wind: the reduced model",
    (("degree", 2), ("travel", True)): "travel: cannot go with model.degree",
    (("model", "terms"), ("travel", True)): "travel: cannot go with a model's extra",
    (("population", False), ("travel", True)): "travel: needs parameters.population",
    (("regions", False), ("travel", True)): "travel: needs a domain with two regions",
}
CONSTANT = {"seasons": False, "intervention": False, "cure": False}


def varies(choice):
    return choice["seasons"] or choice["intervention"] or choice["cure"]


def takes_steps(choice):
    return choice["command"] == "run" or varies(choice)


def is_general(choice):
    return choice["degree"] == 2 or choice["model"] == "terms"


def allowed(choice):
    return not any(all(choice[name] == value for name, value in pair) for pair in REFUSED)


def pairs(choice):
    """Those that a case tries. A scheme is not tried by a case that takes no steps."""
    idle = () if takes_steps(choice) else ("scheme", "steps")
    return set(itertools.combinations([i for i in choice.items() if i[0] not in idle], 2))


def cost(choice):
    """Roughly how many times dearer than the cheapest a case is."""
    stepping = 1
    if takes_steps(choice):
        stepping = {"run": 1, "steady": 3, "r0": 8}[choice["command"]]
        stepping *= 3 if choice["scheme"] == "backward-euler" else 1
    return stepping * (3 if is_general(choice) else 1) * choice["ranks"]


@functools.cache
def covering(seed):
    """Each case starts from a missing pair, and is changed a factor at a time while that gains."""
    rng = random.Random(f"covering {seed}")
    values = [(name, value) for name in FACTORS for value in FACTORS[name]]
    missing = {(a, b) for a, b in itertools.combinations(values, 2) if a[0] != b[0]} - {*REFUSED}

    def worth(choice):
        return len(pairs(choice) & missing) / (1 + cost(choice) / 50)

    cases = []
    while missing:
        pair = rng.choice(sorted(missing, key=repr))
        choice = _drawn(rng, dict(pair))
        while pair not in pairs(choice):
            choice = _drawn(rng, dict(pair))
        for name in 2 * rng.sample(list(FACTORS), len(FACTORS)):
            others = [choice | {name: value} for value in FACTORS[name]]
            choice = max([choice, *filter(allowed, others)], key=worth)
        cases.append(choice)
        missing -= pairs(choice)
    return cases


def choose(seed, number):
    """The features of one case, which do not depend on how many are run."""
    if number < len(covering(seed)):
        return covering(seed)[number]
    rng = random.Random(f"random {seed} {number}")
    while True:
        # Left to chance, only one r0 or steady in eight would have constant coefficients.
        choice = _drawn(rng, CONSTANT if rng.random() < 0.5 else {})
        if rng.random() < (1 if takes_steps(choice) else 3) / cost(choice):
            return choice


def _drawn(rng, given):
    while True:
        choice = {name: rng.choices([*w], [*w.values()])[0] for name, w in FACTORS.items()} | given
        if allowed(choice):
            return choice
