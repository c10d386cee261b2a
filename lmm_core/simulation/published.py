"""Tables 1 to 4 of Li, Cai and Li, as printed. Nothing here was computed by this package.

All have N = 144, p = 300, ρ = 0 and σ²_e = 0.25. Table 4's "positive definite" Ψ is 0.56 I, which
the simulator calls diagonal.
"""

from dataclasses import dataclass

REPLICATES = 300  # as the paper states
DEFINITE, SINGULAR, DIAGONAL = "positive-definite", "singular", "diagonal"

TITLES = {
    1: "Coverage and standard errors",
    2: "Rejection rates",
    3: "The effect of a",
    4: "Errors of the variance components",
}
MEASURES = {
    1: ("cov(0.5)", "cov(0)", "sd(0.5)", "sd(0)"),
    2: ("reject(1)", "reject(0.5)", "reject(0.2)", "reject(0)"),
    3: ("SSE", "Tr", "cov(0.5)", "cov(0)", "sd(0.5)", "sd(0)"),
    4: ("mae(noise)", "mae(eta1)", "mae(eta2)"),
}

# By (q, m): the measures for a positive definite Ψ, then for a singular one.
_TABLE_1 = {
    (2, 4): ((0.940, 0.957, 0.068, 0.062), (0.953, 0.943, 0.062, 0.056)),
    (2, 8): ((0.943, 0.967, 0.063, 0.053), (0.938, 0.981, 0.058, 0.049)),
    (2, 12): ((0.943, 0.967, 0.061, 0.049), (0.967, 0.948, 0.059, 0.047)),
    (8, 4): ((0.943, 0.960, 0.195, 0.177), (0.957, 0.943, 0.128, 0.111)),
    (8, 8): ((0.960, 0.940, 0.148, 0.123), (0.933, 0.919, 0.105, 0.088)),
    (8, 12): ((0.943, 0.973, 0.106, 0.083), (0.957, 0.976, 0.085, 0.066)),
    (14, 4): ((0.937, 0.953, 0.276, 0.264), (0.976, 0.948, 0.173, 0.153)),
    (14, 8): ((0.937, 0.947, 0.243, 0.217), (0.924, 0.929, 0.158, 0.132)),
    (14, 12): ((0.933, 0.950, 0.202, 0.166), (0.981, 0.924, 0.148, 0.112)),
}
# By (Ψ, q, m): the paper's method, then that of Bradic, Claeskens and Gueuning (BCG19).
_TABLE_2 = {
    (DEFINITE, 2, 4): ((1, 1, 0.793, 0.043), (1, 1, 0.627, 0.043)),
    (DEFINITE, 2, 8): ((1, 1, 0.880, 0.033), (1, 1, 0.850, 0.040)),
    (DEFINITE, 2, 12): ((1, 1, 0.940, 0.033), (1, 1, 0.936, 0.040)),
    (DEFINITE, 8, 4): ((0.997, 0.713, 0.163, 0.040), (0.987, 0.593, 0.150, 0.067)),
    (DEFINITE, 8, 8): ((1, 0.923, 0.243, 0.060), (0.987, 0.747, 0.173, 0.060)),
    (DEFINITE, 8, 12): ((1, 1, 0.423, 0.027), (1, 0.840, 0.207, 0.030)),
    (DEFINITE, 14, 4): ((0.943, 0.437, 0.117, 0.047), (0.867, 0.327, 0.123, 0.037)),
    (DEFINITE, 14, 8): ((0.967, 0.487, 0.113, 0.053), (0.927, 0.397, 0.107, 0.057)),
    (DEFINITE, 14, 12): ((0.993, 0.610, 0.157, 0.050), (0.930, 0.477, 0.150, 0.060)),
    (SINGULAR, 2, 4): ((1, 1, 0.895, 0.057), (1, 1, 0.900, 0.029)),
    (SINGULAR, 2, 8): ((1, 1, 0.952, 0.020), (1, 1, 0.943, 0.024)),
    (SINGULAR, 2, 12): ((1, 1, 0.914, 0.052), (1, 1, 0.927, 0.057)),
    (SINGULAR, 8, 4): ((1, 0.995, 0.362, 0.057), (1, 0.976, 0.371, 0.052)),
    (SINGULAR, 8, 8): ((1, 0.986, 0.438, 0.071), (1, 0.986, 0.438, 0.062)),
    (SINGULAR, 8, 12): ((1, 1, 0.638, 0.024), (1, 1, 0.567, 0.047)),
    (SINGULAR, 14, 4): ((1, 1, 0.638, 0.024), (1, 1, 0.567, 0.048)),
    (SINGULAR, 14, 8): ((1, 0.895, 0.228, 0.043), (1, 0.890, 0.233, 0.052)),
    (SINGULAR, 14, 12): ((1, 0.895, 0.229, 0.067), (1, 0.890, 0.233, 0.052)),
}
# What a reader should know of a printed row, by (table, Ψ, q, m).
REMARKS = {
    (2, SINGULAR, 14, 4): (
        "Table 2's published row for singular, q=14, m=4 looks like a misprint: it all but repeats "
        "the row for q=8, m=12, and Table 1's standard error of 0.173 does not allow such power."
    ),
}
# By (q, m, a), for a positive definite Ψ.
_TABLE_3 = {
    (2, 4, 0): (0.321, 144.0, 0.948, 0.967, 0.138, 0.122),
    (2, 4, 2): (0.134, 87.3, 0.962, 0.962, 0.074, 0.065),
    (2, 4, 4): (0.113, 81.4, 0.933, 0.952, 0.070, 0.062),
    (2, 4, 8): (0.111, 77.7, 0.933, 0.957, 0.068, 0.062),
    (2, 4, 16): (0.103, 75.2, 0.900, 0.967, 0.065, 0.060),
    (2, 4, 32): (0.105, 73.8, 0.890, 0.933, 0.065, 0.060),
    (8, 8, 0): (0.753, 144.0, 0.943, 0.943, 0.261, 0.235),
    (8, 8, 2): (0.338, 34.5, 0.952, 0.962, 0.150, 0.122),
    (8, 8, 4): (0.342, 26.2, 0.948, 0.933, 0.148, 0.121),
    (8, 8, 8): (0.349, 19.6, 0.943, 0.967, 0.144, 0.119),
    (8, 8, 16): (0.350, 14.8, 0.910, 0.962, 0.143, 0.116),
    (8, 8, 32): (0.402, 10.9, 0.895, 0.967, 0.142, 0.119),
    (14, 12, 0): (0.961, 144.0, 0.948, 0.967, 0.344, 0.316),
    (14, 12, 2): (0.531, 19.9, 0.981, 0.948, 0.211, 0.167),
    (14, 12, 4): (0.501, 12.9, 0.938, 0.967, 0.199, 0.162),
    (14, 12, 8): (0.515, 8.1, 0.938, 0.971, 0.200, 0.167),
    (14, 12, 16): (0.504, 5.0, 0.948, 0.957, 0.200, 0.161),
    (14, 12, 32): (0.551, 2.9, 0.905, 0.967, 0.190, 0.155),
}
# By (q, m): the measures for Ψ = 0.56 I, then for a singular Ψ.
_TABLE_4 = {
    (2, 4): ((0.115, 0.206, 0.207), (0.076, 0.150, 0.050)),
    (2, 8): ((0.091, 0.212, 0.249), (0.070, 0.171, 0.020)),
    (4, 8): ((0.122, 0.164, 0.166), (0.071, 0.136, 0.027)),
    (2, 12): ((0.087, 0.268, 0.245), (0.076, 0.197, 0.015)),
    (6, 12): ((0.126, 0.163, 0.160), (0.078, 0.116, 0.019)),
}


@dataclass(frozen=True)
class Published:
    """One design of one table, with a value for each of the table's measures."""

    table: int
    psi: str
    q: int
    m: int
    values: tuple[float, ...]
    a: float | None = None  # None where the paper chose it by cross-validation
    bcg19: tuple[float, ...] = ()


PUBLISHED = (
    *(
        Published(1, psi, q, m, values[side])
        for side, psi in enumerate((DEFINITE, SINGULAR))
        for (q, m), values in _TABLE_1.items()
    ),
    *(Published(2, *design, own, bcg19=other) for design, (own, other) in _TABLE_2.items()),
    *(Published(3, DEFINITE, q, m, values, float(a)) for (q, m, a), values in _TABLE_3.items()),
    *(
        Published(4, psi, q, m, values[side])
        for side, psi in enumerate((DIAGONAL, SINGULAR))
        for (q, m), values in _TABLE_4.items()
    ),
)
