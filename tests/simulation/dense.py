"""The lesson's quantities from their definitions, with N × N matrices."""

import numpy as np
from scipy.linalg import block_diag, fractional_matrix_power

from lmm_core.simulation.simulator import Scenario, simulate


class Dense:
    def __init__(self, a, q, m, psi="diagonal", noise=0.25):
        scenario = Scenario(q=q, m=m, psi=psi)
        Z = simulate(scenario).design.groupings[0].Z
        self.Z = Z / np.sqrt(np.mean(Z**2, axis=0))
        blocks, identity = np.split(self.Z, 144 // m), np.eye(144)
        self.truth = block_diag(*(z @ scenario.psi_matrix @ z.T for z in blocks)) + noise * identity
        self.proxy = block_diag(*(a * z @ z.T for z in blocks)) + identity
        self.W = np.linalg.inv(self.proxy)
        self.sample_size = np.trace(self.W)
        self.lambda_star = np.sqrt(np.trace(self.W @ self.truth @ self.W) * np.log(300))
        self.lambda_star /= self.sample_size

        root = fractional_matrix_power(self.proxy, -0.5).real
        self.whitened = root @ self.truth @ root
        spread = np.sqrt(np.diag(self.whitened))
        self.correlation = self.whitened / np.outer(spread, spread)
        pairs = np.kron(np.eye(144 // m), np.ones((m, m))) - identity
        self.correlation_left = np.abs(self.correlation[pairs == 1]).mean()
