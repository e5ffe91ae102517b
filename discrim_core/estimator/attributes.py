"""The estimator's fitted attributes. Each is worked out when it is asked for, so that a fit stays quick."""

from abc import abstractmethod

import numpy as np

from discrim_core.arrays import Floats, Integers, Mask

from .coefficients import DecisionFunction, by_class, by_variable
from .predictor import Predictor


class FittedAttributes:
    _predictor: Predictor | None = None
    _obstacle = "This DiscriminantClassifier is not fitted yet. Call fit first."
    _n_features_out: int

    @abstractmethod
    def _fitted(self) -> Predictor:
        """Raises NotFittedError, which is an AttributeError too."""

    @property
    def variables_(self) -> list[str]:
        return list(self._fitted().model.roles.variables)

    @property
    def priors_(self) -> Floats:
        predictor = self._fitted()
        return by_class(predictor.model, predictor.rule.priors, 0.0)

    @property
    def means_(self) -> Floats:
        predictor = self._fitted()
        return by_class(predictor.model, predictor.rule.model_moments.mean, np.nan)

    @property
    def coef_(self) -> Floats:
        return self._linear("coef_").coef

    @property
    def intercept_(self) -> Floats:
        return self._linear("intercept_").intercept

    @property
    def scalings_(self) -> Floats:
        predictor = self._fitted()
        return by_variable(predictor.model, predictor.canonical.raw)

    @property
    def explained_variance_ratio_(self) -> Floats:
        eigenvalues = self._fitted().canonical.eigenvalues
        return eigenvalues[: self._n_features_out] / (eigenvalues.sum() or 1)

    def get_support(self, indices: bool = False) -> Mask | Integers:
        """Which variables the rule uses: all of them, unless `select` chose.

        Parameters
        ----------
        indices : bool, default=False
            Give their positions, and not a mask of shape (p,).
        """
        predictor = self._fitted()
        support = by_variable(predictor.model, np.ones(predictor.rule.statistics.p)) > 0
        return np.flatnonzero(support) if indices else support

    def _linear(self, name: str) -> DecisionFunction:
        function = self._fitted().linear_function
        if function is None:
            raise AttributeError(f'Only the linear rule has {name}: method="normal", with a pooled matrix.')
        return function
