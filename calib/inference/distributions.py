"""The priors' distributions, on scipy.special. scipy.stats has them too, but takes half a second to import."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special


class Distribution(Protocol):
    """The methods are named as SciPy's are. `logpdf` is valid inside the support only."""

    def support(self) -> tuple[float, float]: ...
    def cdf(self, x: Any) -> Any: ...
    def sf(self, x: Any) -> Any: ...
    def ppf(self, share: Any) -> Any: ...
    def isf(self, share: Any) -> Any: ...
    def logpdf(self, x: Any) -> Any: ...


@dataclass(frozen=True)
class Normal:
    middle: float
    sd: float

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def cdf(self, x: Any) -> Any:
        return special.ndtr((x - self.middle) / self.sd)

    def sf(self, x: Any) -> Any:
        return special.ndtr((self.middle - x) / self.sd)

    def ppf(self, share: Any) -> Any:
        return self.middle + self.sd * special.ndtri(share)

    def isf(self, share: Any) -> Any:
        return self.middle - self.sd * special.ndtri(share)

    def logpdf(self, x: Any) -> Any:
        return -0.5 * ((x - self.middle) / self.sd) ** 2 - np.log(self.sd * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class HalfNormal:
    sd: float

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def cdf(self, x: Any) -> Any:
        return special.erf(np.maximum(x, 0) / (self.sd * math.sqrt(2)))

    def sf(self, x: Any) -> Any:
        return special.erfc(np.maximum(x, 0) / (self.sd * math.sqrt(2)))

    def ppf(self, share: Any) -> Any:
        return self.sd * math.sqrt(2) * special.erfinv(share)

    def isf(self, share: Any) -> Any:
        return self.sd * math.sqrt(2) * special.erfcinv(share)

    def logpdf(self, x: Any) -> Any:
        return Normal(0, self.sd).logpdf(x) + math.log(2)


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, x: Any) -> Any:
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)

    def sf(self, x: Any) -> Any:
        return np.clip((self.high - x) / (self.high - self.low), 0, 1)

    def ppf(self, share: Any) -> Any:
        return self.low + share * (self.high - self.low)

    def isf(self, share: Any) -> Any:
        return self.high - share * (self.high - self.low)

    def logpdf(self, x: Any) -> Any:
        return 0 * x - np.log(self.high - self.low)


@dataclass(frozen=True)
class Exponentiated:
    """Of `unit` times exp(y), where y follows `logarithm`."""

    logarithm: Distribution
    unit: float

    def support(self) -> tuple[float, float]:
        low, high = self.unit * np.exp(self.logarithm.support())
        return low, high

    def cdf(self, x: Any) -> Any:
        return self.logarithm.cdf(self._log(x))

    def sf(self, x: Any) -> Any:
        return self.logarithm.sf(self._log(x))

    def ppf(self, share: Any) -> Any:
        return self.unit * np.exp(self.logarithm.ppf(share))

    def isf(self, share: Any) -> Any:
        return self.unit * np.exp(self.logarithm.isf(share))

    def logpdf(self, x: Any) -> Any:
        return self.logarithm.logpdf(self._log(x)) - np.log(x)

    def _log(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0) / self.unit)


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: float

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def mean(self) -> float:
        return self.shape / self.rate

    def cdf(self, x: Any) -> Any:
        return special.gammainc(self.shape, self.rate * np.maximum(x, 0))

    def sf(self, x: Any) -> Any:
        return special.gammaincc(self.shape, self.rate * np.maximum(x, 0))

    def ppf(self, share: Any) -> Any:
        return special.gammaincinv(self.shape, share) / self.rate

    def isf(self, share: Any) -> Any:
        return special.gammainccinv(self.shape, share) / self.rate

    def logpdf(self, x: Any) -> Any:
        scaled = self.rate * x
        return special.xlogy(self.shape - 1, scaled) - scaled - special.gammaln(self.shape) + np.log(self.rate)


@dataclass(frozen=True)
class Beta:
    a: float
    b: float

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def mean(self) -> float:
        return self.a / (self.a + self.b)

    def cdf(self, x: Any) -> Any:
        return special.betainc(self.a, self.b, np.clip(x, 0, 1))

    def sf(self, x: Any) -> Any:
        return special.betaincc(self.a, self.b, np.clip(x, 0, 1))

    def ppf(self, share: Any) -> Any:
        return special.betaincinv(self.a, self.b, share)

    def isf(self, share: Any) -> Any:
        return special.betainccinv(self.a, self.b, share)

    def logpdf(self, x: Any) -> Any:
        return special.xlogy(self.a - 1, x) + special.xlog1py(self.b - 1, -x) - special.betaln(self.a, self.b)
