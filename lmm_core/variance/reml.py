"""Restricted maximum likelihood for θ, with a few fixed columns F, by Fisher scoring.

With P = Σ⁻¹ − Σ⁻¹F(F'Σ⁻¹F)⁻¹F'Σ⁻¹ and V_j = ∂Σ/∂θ_j, each step solves
Σ_k Tr(P V_j P V_k) θ_k = y'P V_j P y. These are unbiased moment equations, so the estimate needs no
normality; only its covariance, twice the inverse of that matrix, does.
"""

from dataclasses import dataclass

import numpy as np

from lmm_core.arrays import Bools, Floats
from lmm_core.variance.basis import Components, VarianceFit, solve_moments
from lmm_core.variance.moments import SMALLEST_NOISE

MOST_STEPS = 200
TOLERANCE = 1e-3  # the last step's length, in standard errors


@dataclass(frozen=True, eq=False)
class Reduced:
    """The columns [F, y]: their coordinates in the span, and their products outside it."""

    components: Components
    inside: list[Floats]
    outside: Floats
    mean_square: float

    @classmethod
    def of(cls, components: Components, fixed: Floats, y: Floats) -> "Reduced":
        """`fixed` and `y` are sorted by block, and not whitened."""
        basis = np.linalg.qr(fixed)[0]
        y = y - basis @ (y @ basis)
        columns = np.column_stack([basis, y])
        inside = components.structure.coordinates(columns)
        rest = columns - components.structure.expand(inside)
        return cls(components, inside, rest.T @ rest, float(np.mean(y**2)))

    def deviance(self, ratios: Floats) -> float:
        """−2 × the restricted log-likelihood at θ ∝ (ratios, 1), up to a constant."""
        sigmas = self.components.covariances(np.append(ratios, 1))
        products = self.outside + sum(
            _flat(part).T @ _flat(np.linalg.solve(sigma, part))
            for part, sigma in zip(self.inside, sigmas, strict=True)
        )
        pivots = np.diag(np.linalg.cholesky(products)) ** 2
        freedom = len(self.components.structure.order) - len(pivots) + 1
        spread = sum(np.sum(np.linalg.slogdet(sigma)[1]) for sigma in sigmas)
        return float(spread + np.sum(np.log(pivots[:-1])) + freedom * np.log(pivots[-1]))


def reml(data: Reduced, start: Floats | None = None) -> VarianceFit:
    components = data.components
    smallest = 100 * SMALLEST_NOISE * data.mean_square
    theta = np.zeros(len(components.derivatives[0])) if start is None else start
    if start is None:
        theta[-1] = data.mean_square
    damping, last = 1.0, np.inf
    for _ in range(MOST_STEPS):
        matrix, sizes, statistics = _equations(data, theta)
        inverse, identified = solve_moments(matrix, sizes)
        proposal, bound = _feasible(components, inverse @ statistics, inverse, smallest)
        change = proposal - theta
        length = np.sqrt(abs(change @ matrix @ change) / 2)
        if length < TOLERANCE:
            theta = proposal
            break
        if length > 0.9 * last:  # scoring can overshoot and circle in small samples
            damping = max(0.7 * damping, 0.05)
        # Noise falls by steps: from its floor, the information matrix is too stiff to climb back.
        reach = 0.9 * theta[-1] / max(-change[-1], 0.9 * theta[-1])
        theta, last = theta + min(damping, reach) * change, length
    names = tuple(f.name for f, at in zip(components.structure.factors, bound, strict=True) if at)
    return VarianceFit(components, theta, 2 * inverse, identified, names, length < 10 * TOLERANCE)


def _equations(data: Reduced, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Tr(P V_j P V_k), its diagonal if F were empty, and y'P V_j P y."""
    components, noise = data.components, theta[-1]
    count, width = len(theta), len(data.outside)
    plain = np.zeros((count, count))
    plain[-1, -1] = components.rows_outside / noise**2
    # With W = Σ⁻¹ and D = [F, y]: D'WD, and for each j, D'W V_j W D.
    products, forms = data.outside / noise, np.zeros((count, width, width))
    forms[-1] = data.outside / noise**2
    halves = []
    for part, sigma, derivatives in zip(
        data.inside, components.covariances(theta), components.derivatives, strict=True
    ):
        inverse = np.linalg.inv(sigma)
        weighted = inverse @ part
        turned = inverse @ derivatives[:-1]
        turned = np.concatenate([turned, inverse[None]])
        plain += turned.reshape(count, -1) @ turned.mT.reshape(count, -1).T
        products = products + _flat(part).T @ _flat(weighted)
        spread = derivatives @ weighted
        forms += _flat(weighted).T @ spread.reshape(count, -1, width)
        halves.append((spread[..., :-1], inverse))

    hat = np.linalg.inv(products[:-1, :-1])
    matrix = plain.copy()
    matrix[-1, -1] -= 2 * np.sum(hat * data.outside[:-1, :-1]) / noise**3
    for spread, inverse in halves:
        matrix -= 2 * (spread @ hat).reshape(count, -1) @ (inverse @ spread).reshape(count, -1).T
    shares = hat @ forms[:, :-1, :-1]
    matrix += shares.reshape(count, -1) @ shares.mT.reshape(count, -1).T
    residual = np.append(-hat @ products[:-1, -1], 1)
    return matrix, np.diag(plain), forms @ residual @ residual


def _feasible(
    components: Components, free: Floats, inverse: Floats, smallest: float
) -> tuple[Floats, Bools]:
    """Hold at zero the directions in which a Ψ is negative, and solve for the rest again."""
    theta, identity = free, np.eye(len(free))
    rows: list[Floats] = []
    targets: list[float] = []
    bound = np.zeros(len(components.bases), bool)
    for _ in range(4):
        held = len(rows)
        for f, (basis, own) in enumerate(zip(components.bases, components.slices, strict=True)):
            for direction in basis.negative_directions(theta[own]).T:
                rows.append(direction @ basis.matrices @ direction @ identity[own])
                targets.append(0.0)
                bound[f] = True
        if theta[-1] < 0.999 * smallest:
            rows.append(identity[-1])
            targets.append(smallest)
        if len(rows) == held:
            break
        limits = np.array(rows)
        pulls = limits @ inverse @ limits.T
        gaps = solve_moments(pulls, np.diag(pulls))[0] @ (limits @ free - targets)
        theta = free - inverse @ limits.T @ gaps
        theta[np.abs(theta) < 1e-9 * np.abs(free)] = 0
    theta = components.projected(theta)
    theta[-1] = max(theta[-1], smallest)
    return theta, bound


def _flat(part: Floats) -> Floats:
    return part.reshape(-1, part.shape[-1])
