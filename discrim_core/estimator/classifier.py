"""The rules as a scikit-learn estimator, over NumPy arrays, data frames and Dask arrays."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_consistent_length, validate_data

from discrim_core.arrays import Floats
from discrim_core.engine.arrays.labelled import LabelledArrays
from discrim_core.engine.executors.threads import is_dask
from discrim_core.errors import InputError
from discrim_core.io.readers.table import Values
from discrim_core.stats.methods.settings import Settings

from . import inputs, parameters
from .attributes import FittedAttributes
from .lost_classes import about_lost_classes
from .masks import masked_as_missing
from .predictor import Predictor
from .reading import few_plain_rows, holds_text, numbers_by_position
from .training_set import TrainingSet, union
from .validation import coding_of, held_out_posteriors

if TYPE_CHECKING:
    from .coding import Coding


def _is_normal(estimator: "DiscriminantClassifier") -> bool:
    return str(estimator.method or "normal").strip().lower() == "normal"


def _can_add_rows(estimator: "DiscriminantClassifier") -> bool:
    return not _is_normal(estimator) or estimator.subclasses in (1, None)


class DiscriminantClassifier(
    FittedAttributes, ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator
):
    """Discriminant analysis as SAS's PROC DISCRIM does it.

    Parameters that belong to another method are ignored. There are n rows, p variables and g classes.

    Parameters
    ----------
    method : {"normal", "kernel", "knn"}, default="normal"
        Normal theory, kernel densities or nearest neighbours.
    pool : {"yes", "no", "test"}, bool or float, default="yes"
        One covariance matrix for all classes (the linear rule), one for each (the quadratic rule), or as Bartlett's
        test decides. With "normal", a number from 0 ("no") to 1 ("yes") blends the two.
    slpool : float, default=0.1
        The significance level of Bartlett's test.
    priors : {"equal", "proportional"}, mapping or array-like of shape (g,), default="equal"
        Positive numbers, by class or in the order of the classes. They need not sum to 1.
    threshold : float, default=0
        A row whose largest posterior is below this belongs in Other.
    singular : float, default=1e-8
        The criterion for a singular matrix.
    metric : {"full", "diagonal", "identity"}, default="full"
        The part of the covariance matrix that kernels and neighbours use.
    kernel : {"uniform", "normal", "epanechnikov", "biweight", "triweight"}, default="uniform"
        The kernel's shape.
    r : "auto" or float, default="auto"
        The kernel's radius.
    k : int, default=None
        The number of neighbours. "knn" needs this or `kprop`.
    kprop : float, default=None
        The number of neighbours, as a share of the rows.
    shrinkage : "auto" or float, default=0
        How far the normal rule shrinks each covariance matrix toward `target`, from 0 to 1.
    target : {"variances", "identity"}, default="variances"
        The pooled variances, so that units do not matter, or the identity.
    subclasses : int, default=1
        How many normals each class is a mixture of. With more than one there is no `partial_fit` or leave-one-out.
    iterations : int, default=5
        The steps of EM that fit the subclasses.
    costs : mapping of mappings or array-like of shape (g, g), default=None
        The cost of each mistake, by true and then assigned class. `predict` minimises the expected cost.
    atypical : float, default=0
        A row whose typicality is below this belongs in Other.
    categorical : "auto" or sequence of str or int, default=None
        The columns whose levels become 0/1 variables, by name or by position from 0. "auto" takes each column of text
        or categories that has up to 50 levels.
    power : bool, default=False
        Make each numeric variable more nearly normal, by the power of Yeo and Johnson that suits it best. The means
        and coefficients are then those of the transformed variables.
    incomplete : {"drop", "mean", "marginal"}, default="drop"
        For a row that lacks some variables: leave it out, fill in each one's mean, or score it on the others.
    select : {"stepwise", "forward", "backward", "rank"}, default=None
        Choose the variables first, as PROC STEPDISC does; or, with "rank", the `max_variables` of largest F.
    slentry : float, default=None
        The significance level for a variable to enter. None is `slstay`, or else 0.15.
    slstay : float, default=None
        The significance level for a variable to stay. None is `slentry`, or else 0.15.
    include : sequence of str or int, default=None
        The variables that selection always keeps, by name or by position from 0.
    max_variables : int, default=None
        The most variables that selection may keep.
    n_components : int, default=None
        The canonical variables that `transform` gives. None is all min(p, g − 1) of them.
    other : object, default=None
        The label that `predict` gives for Other and for a row with a missing value. With None it always gives one of
        `classes_`: the first of the most probable, or the one with the largest prior where there are no posteriors.
        It then warns, unless the cause is only a tie.

    Attributes
    ----------
    classes_ : ndarray of shape (g,)
    priors_ : ndarray of shape (g,)
    means_ : ndarray of shape (g, p)
    coef_ : ndarray of shape (g, p), or (1, p) for two classes
        The linear rule alone has this and `intercept_`.
    intercept_ : ndarray of shape (g,), or (1,) for two classes
    scalings_ : ndarray of shape (p, min(p, g − 1))
    explained_variance_ratio_ : ndarray of shape (n_components,)
    variables_ : list of str
        The p variables: each numeric column, and COLUMN=LEVEL for each level of a categorical one but its first.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (p,)
        Only where X was a data frame.
    """

    _coding: "Coding | None" = None

    def __init__(
        self,
        method: str = "normal",
        *,
        pool: bool | str | float = "yes",
        slpool: float = 0.1,
        priors: str | Mapping[Any, float] | ArrayLike = "equal",
        threshold: float = 0,
        singular: float = 1e-8,
        metric: str = "full",
        kernel: str = "uniform",
        r: float | str = "auto",
        k: int | None = None,
        kprop: float | None = None,
        shrinkage: float | str = 0,
        target: str = "variances",
        subclasses: int = 1,
        iterations: int = 5,
        costs: Mapping[Any, Mapping[Any, float]] | ArrayLike | None = None,
        atypical: float = 0,
        categorical: str | Sequence[str | int] | None = None,
        power: bool = False,
        incomplete: str = "drop",
        select: str | None = None,
        slentry: float | None = None,
        slstay: float | None = None,
        include: Sequence[str | int] | None = None,
        max_variables: int | None = None,
        n_components: int | None = None,
        other: object = None,
    ) -> None:
        self.method = method
        self.pool = pool
        self.slpool = slpool
        self.priors = priors
        self.threshold = threshold
        self.singular = singular
        self.metric = metric
        self.kernel = kernel
        self.r = r
        self.k = k
        self.kprop = kprop
        self.shrinkage = shrinkage
        self.target = target
        self.subclasses = subclasses
        self.iterations = iterations
        self.costs = costs
        self.atypical = atypical
        self.categorical = categorical
        self.power = power
        self.incomplete = incomplete
        self.select = select
        self.slentry = slentry
        self.slstay = slstay
        self.include = include
        self.max_variables = max_variables
        self.n_components = n_components
        self.other = other

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the rule. Rows with a missing or masked value are left out, unless `incomplete` is "mean".

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        y : array-like or Dask array of shape (n,)
        sample_weight : array-like of shape (n,), default=None
            How many times each row counts, fractions too. Weights that sum to 1 are rescaled.
        """
        settings = parameters.checked_settings(vars(self))
        self._predictor = None  # a fit that fails must not leave the last rule beside the new columns' names
        self._training_set: TrainingSet | None = None
        self._coding = coding_of(X, self.categorical, sample_weight)
        data = self._labelled(self._checked(X, reset=True), y, sample_weight, settings)
        training_set = TrainingSet.of(data, settings)
        self._learn(training_set, settings, data, named=data.classes, offered=training_set.classes)
        self._declared = training_set.classes[:0]
        return self

    @available_if(_can_add_rows)
    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add rows to those shown so far. The result is that of `fit` on all of them, and new classes may appear.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        y : array-like or Dask array of shape (n,)
        classes : array-like, default=None
            Classes that are to be in `classes_` at once. Until one has rows, its posteriors are 0.
        sample_weight : array-like of shape (n,), default=None
            As for `fit`.
        """
        earlier = getattr(self, "_training_set", None)
        settings = parameters.checked_settings(vars(self))
        if earlier and earlier.steps:
            raise InputError(
                "The earlier rows were transformed or filled, so none can be added. Call fit with them all."
            )
        if obstacle := settings.obstacle("update"):
            raise InputError(f"A rule with {obstacle} needs all its rows at once. Call fit, and not partial_fit.")
        if not earlier:
            self._coding = coding_of(X, self.categorical, sample_weight)
        elif self._coding:
            coding = self._coding.learn(X, self.categorical, sample_weight, earlier=self._coding)
            earlier = self._training_set = earlier.with_levels(self._coding.roles, coding.roles)
            self._coding = coding
            self._predictor = None
        data = self._labelled(self._checked(X, reset=earlier is None), y, sample_weight, settings)
        training_set = TrainingSet.of(data, settings)
        declared = self._declared if earlier else training_set.classes[:0]
        if earlier:
            training_set = earlier.joined(training_set, settings)
        if classes is not None:
            declared = union(declared, np.asarray(classes))
        offered = union(training_set.classes, declared)
        self._declared = declared
        try:
            self._learn(training_set, settings, data, named=offered, offered=offered)
        except InputError as error:  # later rows may mend it, as where these are all of one class
            self._training_set = training_set.copied()
            self._predictor = None
            self._obstacle = str(error)
            self.classes_ = offered
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """The posteriors, of shape (n, g). NaN for a row with a missing value, or where every density is zero.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
            A Dask array gives one that is not yet computed, here and in the other methods.
        """
        return self._fitted().posteriors(self._checked(X))

    def predict_log_proba(self, X: ArrayLike) -> Floats:
        """The posteriors' logarithms, of shape (n, g), which stay finite where the posteriors underflow.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        """
        return self._fitted().log_posteriors(self._checked(X))

    def predict(self, X: ArrayLike) -> Values:
        """Each row's class, of shape (n,), or `other`.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        """
        return self._fitted().labels(self._checked(X), self.other)

    @available_if(_is_normal)
    def decision_function(self, X: ArrayLike) -> Floats:
        """Log posteriors less a term for each row, of shape (n, g). For two classes, the second's log odds: (n,).

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        """
        return self._fitted().decision_values(self._checked(X))

    def transform(self, X: ArrayLike) -> Floats:
        """The canonical scores, of shape (n, n_components). A singular pooled matrix gets its quasi inverse.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        """
        return self._fitted().canonical_scores(self._checked(X), self._n_features_out)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of rows that `predict` gets right. `other` is never right, whatever its type.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), default=None
        """
        found = np.asarray(self.predict(X))
        truth, weights = inputs.labels_and_weights(y, sample_weight, len(found))
        check_consistent_length(found, truth, weights)
        return float(np.average(found == np.asarray(truth), weights=weights))

    def cross_val_posterior(
        self,
        X: ArrayLike,
        y: ArrayLike,
        folds: str | int | ArrayLike = "loo",
        *,
        seed: int = 0,
        sample_weight: ArrayLike | None = None,
    ) -> Floats:
        """Each row's posteriors, of shape (n, g), by the rule fitted without it. The estimator stays as it is.

        Parameters
        ----------
        X : array-like or Dask array of shape (n, p)
        y : array-like or Dask array of shape (n,)
        folds : "loo", int or array-like of shape (n,), default="loo"
            Leave-one-out, a number of stratified folds, or each row's fold.
        seed : int, default=0
            Decides the stratified folds.
        sample_weight : array-like of shape (n,), default=None
            As for `fit`.
        """
        return held_out_posteriors(vars(self), X, y, folds, seed, sample_weight)

    def _labelled(self, x: Any, y: ArrayLike, weights: ArrayLike | None, settings: Settings) -> LabelledArrays:
        names = self._coding.roles.variables if self._coding else getattr(self, "feature_names_in_", None)
        return inputs.labelled_arrays(x, y, weights, names, settings)

    def _learn(
        self, training_set: TrainingSet, settings: Settings, data: LabelledArrays, named: Values, offered: Values
    ) -> None:
        settings = parameters.with_names(settings, vars(self), named, training_set.variables)
        state = training_set.fit(settings, named, offered)
        predictor = Predictor(state, offered)
        self._n_features_out = parameters.checked_components(self.n_components, predictor.rule)
        self._training_set = replace(training_set, training_rows=state.training)
        self._predictor = predictor
        self.classes_ = offered
        lost = about_lost_classes(state, data, offered)
        for message in (*state.fitted.model.notes, *training_set.warnings, *predictor.rule.warnings, *lost):
            warnings.warn(message, stacklevel=3)

    def _fitted(self) -> Predictor:
        if self._predictor is None:
            raise NotFittedError(self._obstacle)
        return self._predictor

    def _checked(self, x: Any, reset: bool = False) -> Any:
        """An (n, p) array of floats, or a Dask array. The passes look for infinity as they read."""
        if self._coding:
            validate_data(self, x, reset=reset, skip_check_array=True)
            return self._coding.apply(x, self.incomplete)
        # For a few rows, scikit-learn's check would take longer than the arithmetic.
        if inputs.is_plain_matrix(x):
            if reset:
                self.n_features_in_ = x.shape[1]
                self.__dict__.pop("feature_names_in_", None)
            if x.shape[1] == self.n_features_in_ and not hasattr(self, "feature_names_in_"):
                return x
        if (
            not reset
            and (plain := few_plain_rows(x, getattr(self, "feature_names_in_", ()))) is not None
            and plain.size
        ):
            return plain
        if holds_text(x):
            validate_data(self, x, reset=reset, skip_check_array=True)
            return numbers_by_position(x, "X")
        x = masked_as_missing(x)
        if not is_dask(x):
            return validate_data(self, x, reset=reset, dtype=inputs.FLOATS, ensure_all_finite=False)
        if x.ndim != 2:
            raise InputError(f"X must be rows by variables, but it has {x.ndim} dimensions.")
        return validate_data(self, x, reset=reset, skip_check_array=True)

    def __sklearn_is_fitted__(self) -> bool:
        return self._predictor is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
