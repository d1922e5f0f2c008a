"""The tests that are run on each sample of a study: ours by name, and the user's functions."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np

from qformula.errors import DataError, QFormulaError, check_choice
from qformula.inference.specification.decisions import rejects
from qformula.inference.specification.methods import METHODS, REVISIONS
from qformula.inference.specification.ties import TIES
from qformula.model.model import QuantileModel
from qformula.runtime.checkpoint import digest
from qformula.runtime.seeds import generator

Test = str | Callable[[QuantileModel, np.random.Generator], Any]
Tests = Test | Sequence[Test] | Mapping[str, Test]


@dataclass(frozen=True, eq=False)
class Methods:
    """Labelled tests, the levels at which they decide, and the options of the named ones."""

    tests: dict[str, Test]
    alphas: tuple[float, ...]
    n_resamples: int
    options: dict[str, Any]

    @classmethod
    def checked(
        cls,
        tests: Tests,
        alpha: float | Sequence[float],
        n_resamples: int,
        *,
        grid: Any,
        reference: str | None,
        ties: str,
    ) -> "Methods":
        options = {"grid": grid, "reference": reference, "ties": ties}
        methods = cls(_labelled(tests), _levels(alpha), int(n_resamples), options)
        check_choice("ties", ties, TIES)
        if not methods.named and (grid is not None or reference is not None or ties != "auto"):
            raise QFormulaError(
                "grid, reference and ties apply to methods given by name, and there is none. "
                "Set them inside your function."
            )
        if methods.named and (n_resamples + 1) * min(methods.alphas) < 1 - 1e-9:
            raise QFormulaError(
                f"with n_resamples={n_resamples} no p-value can reach {min(methods.alphas):g}. "
                f"Use at least {int(np.ceil(1 / min(methods.alphas) - 1e-9)) - 1}."
            )
        return methods

    @property
    def named(self) -> list[str]:
        return list(dict.fromkeys(test for test in self.tests.values() if isinstance(test, str)))

    def labels(self) -> list[tuple[str, float]]:
        return list(product(self.tests, self.alphas))

    def decide(
        self, model: QuantileModel, covariates: Sequence[str] | None, seed: int
    ) -> list[list[bool]]:
        """Whether each test rejects the model, at each level."""
        shared = {}
        if named := self.named:
            decisions = rejects(
                model,
                named,
                alphas=self.alphas,
                n_resamples=self.n_resamples,
                seed=seed,
                covariates=covariates,
                **self.options,
            )
            shared = dict(zip(named, decisions.tolist(), strict=True))
        return [
            shared[test]
            if isinstance(test, str)
            else self._at_each_level(label, test(model, generator(seed)))
            for label, test in self.tests.items()
        ]

    def settings(self) -> dict[str, Any]:
        """What a checkpoint must agree on."""
        settings = {
            "methods": [[label, describe(test)] for label, test in self.tests.items()],
            "alpha": self.alphas,
            "n_resamples": self.n_resamples,
        } | {name: describe(value) for name, value in self.options.items()}
        # Every manifest of "combined" has this entry. Later changes go into REVISIONS instead.
        return settings | {"score scan": True} if "combined" in self.named else settings

    def revisions(self) -> dict[str, int]:
        """The revision of each method in use. A function of the user's may call any of them."""
        has_function = any(map(callable, self.tests.values()))
        return {name: n for name, n in REVISIONS.items() if has_function or name in self.named}

    def _at_each_level(self, label: str, result: Any) -> list[bool]:
        pvalue = getattr(result, "pvalue", result)
        if isinstance(pvalue, float | np.floating) and np.isnan(pvalue):
            raise DataError(f"the test {label!r} gave NaN for a p-value.")
        if isinstance(pvalue, bool) or not isinstance(pvalue, Real) or not 0 <= float(pvalue) <= 1:
            raise QFormulaError(
                f"the test {label!r} must return one p-value, or a result with .pvalue, "
                f"but gave {pvalue!r}."
            )
        return [bool(float(pvalue) <= alpha * (1 + 1e-12)) for alpha in self.alphas]


def describe(value: Any, depth: int = 3) -> str:
    """A text that is the same in every process, and changes when the value or its code does."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return describe(list(value.items()), depth)
    if isinstance(value, list | tuple | set | frozenset):
        parts = [describe(part, depth) for part in value]
        return f"[{', '.join(parts if isinstance(value, Sequence) else sorted(parts))}]"
    if hasattr(value, "shape") and np.ndim(value):
        return digest(np.ravel(value))
    if isinstance(value, partial):
        return describe([value.func, value.args, value.keywords], depth)
    if isinstance(value, CodeType):
        return describe([value.co_code.hex(), value.co_names, value.co_consts], depth)
    if inspect.isfunction(value):
        if depth == 0 or (value.__module__ or "").startswith("qformula."):
            return value.__qualname__
        used = inspect.getclosurevars(value)
        names = sorted({**used.globals, **used.nonlocals}.items())
        meaning = [value.__code__, value.__defaults__, value.__kwdefaults__, names]
        return f"{value.__qualname__} {digest([describe(meaning, depth - 1)])}"
    if inspect.ismodule(value):
        return value.__name__
    if depth and callable(value) and not isinstance(value, type) and hasattr(value, "__dict__"):
        return describe([type(value).__qualname__, vars(value)], depth - 1)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _labelled(tests: Any) -> dict[str, Test]:
    if isinstance(tests, Mapping):
        labelled = {str(label): test for label, test in tests.items()}
    else:
        listed = list(tests) if isinstance(tests, list | tuple) else [tests]
        labelled = {_label(test): test for test in listed}
        if len(labelled) < len(listed):
            raise QFormulaError("two methods have one name. Give a dict of labels to methods.")
    if not labelled:
        raise QFormulaError(f"methods is empty. Choose from {', '.join(map(repr, METHODS))}.")
    for test in labelled.values():
        if not callable(test):
            check_choice("method", test, METHODS)
    return labelled


def _label(test: Any) -> str:
    function = test.func if isinstance(test, partial) else test
    return test if isinstance(test, str) else getattr(function, "__name__", type(test).__name__)


def _levels(alpha: Any) -> tuple[float, ...]:
    levels = np.ravel(np.array(alpha, dtype=object))
    if not len(levels) or not all(isinstance(a, Real) and 0 < float(a) < 1 for a in levels):
        raise QFormulaError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
    return tuple(dict.fromkeys(map(float, levels)))
