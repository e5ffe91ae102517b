"""The choices that define a rule."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    method: str = "normal"
    pool: str = "yes"
    slpool: float = 0.1
    priors: str | dict[str, float] = "equal"
    threshold: float = 0.0
    singular: float = 1e-8
    metric: str = "full"
    kernel: str = "uniform"
    r: str | float = "auto"
    k: int | None = None
    kprop: float | None = None

    @property
    def holds_rows(self) -> bool:
        """Whether scoring needs the training rows themselves."""
        return self.method != "normal"

    @property
    def counts_votes(self) -> bool:
        """Whether densities are counts, which tie so often that leave-one-out needs a tie-neutral figure."""
        return self.method == "knn" or (self.method == "kernel" and self.kernel == "uniform")

    @property
    def needs_spread(self) -> bool:
        """Whether the densities depend on any variance."""
        return self.metric != "identity" or (self.method == "kernel" and self.r == "auto")

    def neighbours(self, count: float) -> int:
        # The nudge keeps 100 × 0.29 from rounding down to 28.
        return self.k or max(1, int(count * (self.kprop or 0) * (1 + 1e-12)))
