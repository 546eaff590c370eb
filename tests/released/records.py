"""The records behind the stored samples. `Random.random` gives the same numbers in every Python."""

import random

METHODS = ["modified", "mil", "optimal", "quantile"]
ENCODINGS = ["code", "index", "midpoint", "label", "onehot"]
MISSING_RULES = ["keep", "bin", "random"]

PROBES = [
    *({"x": x, "u": u, "shop": "north"} for x in (-9, 1.2, 2, 2.6, 50) for u in (0.1, 0.75)),
    {"x": None, "u": -999, "shop": "south"},
    {"u": 0.5},
]


def stream(start, stop):
    """Pairs `(x, y)`. The feature `x` depends on the label, and jumps every 600 records."""
    for number in range(start, stop):
        draw = random.Random(number).random
        label = "ab"[draw() < 0.4]
        x = draw() + draw() + draw() + (label == "b") + 2 * (number // 600)
        u = -999 if number % 50 == 7 else round(draw() ** 2, 3)
        yield {"x": None if number % 40 == 3 else round(x, 3), "u": u, "shop": "north"}, label


def shop_stream(start, stop, shops=2):
    """Those pairs, in turn from each shop. `u` is text in one, and only "north" has the jumps."""
    for number, (x, y) in enumerate(stream(start, stop), start):
        shop = ["north", "south", *range(shops)][number % shops]
        if shop != "north" and x["x"] is not None:
            x["x"] = round(x["x"] - 2 * (number // 600), 3)
        yield x | {"shop": shop, "u": "off" if shop == "south" else x["u"]}, y


def format_2_settings():
    """A name and parameters for each thing that format 2 adds, and for the newer ways to fit."""
    own = {"u": {"missing_values": [-999], "cuts": [0.25, 0.5]}}
    added = {
        "suffix": {"suffix": "_bin", "encode": "label", "fields": ["*"], "exclude": ["u"]},
        "by": {"by": "shop", "method": "quantile", "missing": "bin"},
        "woe": {"encode": "woe", "method": "optimal", "monotonic": "auto", "missing": "bin"},
        "per-field": {"per_field": own, "method": "auto", "max_bins": 4},
    }
    return {name: settings | {"warmup": 200} for name, settings in added.items()}


def scheme_settings():
    """A name and parameters for each method and encoding, under each rule for missing values."""
    for row, method in enumerate(METHODS):
        for column, encode in enumerate(ENCODINGS):
            missing = MISSING_RULES[(row + column) % 3]
            settings = {"method": method, "encode": encode, "missing": missing}
            yield f"{method}-{encode}", settings | {"c": 5, "missing_values": [-999], "warmup": 500}


def learn(model, start, stop):
    grouped = getattr(model[0] if hasattr(model, "steps") else model, "by", None)
    for x, y in (shop_stream if grouped else stream)(start, stop):
        model.learn_one(x, y)
    return model


def going_on(model, start):
    """What a step or a pipeline says about the probes as it learns 1,500 more records."""
    said = []
    for stop in range(start, start + 1501, 500):
        learn(model, max(start, stop - 500), stop)
        predicts = hasattr(model, "steps")
        step = model[0] if predicts else model
        answer = model.predict_one if predicts else model.transform_one
        said.append([step.scheme and step.scheme.id, [answer(probe) for probe in PROBES]])
    return said
