"""The paper's pseudo-code, step by step in exact fractions. It shares no code with the package."""

import math
from fractions import Fraction


def original_mil(cts, k):
    m, n = sum(cts), len(cts)
    ts, tot_cts, cuts = Fraction(m, n), cts[0], []
    for r in range(1, n):
        if tot_cts < math.ceil(ts / k):  # 3.1
            ts += Fraction(m, n)  # 3.1.1
            tot_cts += cts[r]  # 3.1.2
        else:
            cuts.append(r)  # 3.1.4
            ts, tot_cts = Fraction(m, n), cts[r]  # 3.1.5
    return cuts


def modified_mil(cts, k):
    m, n = sum(cts), len(cts)
    ts, tot_cts, last_small_merge, cuts = Fraction(m, n), cts[0], False, []  # 7 and 8
    for i in range(n - 1):
        alike = Fraction("0.75") * cts[i + 1] <= cts[i] <= Fraction("1.25") * cts[i + 1]
        if tot_cts < ts / k:  # 9
            tot_cts += cts[i + 1]
            ts += Fraction(m, n)
            last_small_merge = True
        elif alike and not last_small_merge:  # 10.2
            tot_cts += cts[i + 1]
        else:  # 10.3
            cuts.append(i + 1)
            tot_cts, ts, last_small_merge = cts[i + 1], Fraction(m, n), False
    return cuts


MERGES = {"mil": original_mil, "modified": modified_mil}


def discretize(values, method, n, k):
    """CTS and the cuts, for values written as decimals."""
    exact = [Fraction(repr(value)) for value in values]
    d_min, d_max = min(exact), max(exact)
    h = (d_max - d_min) / n
    cts = [0] * n
    for value in exact:
        cts[min(n - 1, (value - d_min) // h)] += 1
    return cts, [float(d_min + i * h) for i in MERGES[method](cts, k)]
