"""A policy of one's own."""

import numpy as np

import mtrisim


class Patient(mtrisim.Policy):
    """Largest error per channel first, among the tasks that have reached an age."""

    def __init__(self, threshold: float = 1) -> None:
        self.threshold = threshold

    def rank(self, view: mtrisim.View) -> np.ndarray:
        scores = view.delivery * view.error / view.system.widths
        return np.where(view.age >= self.threshold, scores, -np.inf)
