"""Time a Python peer for benchmarks/peers.py, in whichever environment has it.

Usage: python python_peer.py NAME. It prints the version, then answers each line of input,
"limit path", with "seconds loss". The seconds are inf if the CPU limit passed, nan on an error.
"""

import contextlib
import importlib
import signal
import sys
import time
import warnings

import numpy as np
import pandas as pd


class OutOfTime(BaseException):
    """Not an Exception, so that the peer does not swallow it."""


def with_statsmodels(X, y, taus):
    from statsmodels.regression.quantile_regression import QuantReg

    model = QuantReg(y, X)
    return lambda: [model.fit(q=tau).params for tau in taus]


def with_pyfixest(X, y, taus):
    import pyfixest

    names = [f"x{j}" for j in range(1, X.shape[1])]
    data = pd.DataFrame(X[:, 1:], columns=names).assign(y=y)
    options = {"vcov": "iid", "method": "pfn" if len(y) > 5_000 else "fn"}

    def fit():
        fits = pyfixest.quantreg("y ~ " + " + ".join(names), data, quantile=taus, **options)
        fits = fits.to_list() if hasattr(fits, "to_list") else [fits]
        return [one.coef()[["Intercept", *names]].to_numpy() for one in fits]

    return fit


def with_sklearn(X, y, taus):
    from sklearn.linear_model import QuantileRegressor

    # No signal is heard inside HiGHS, so it has a limit of its own, which is beyond ours.
    options = {"alpha": 0, "fit_intercept": False, "solver_options": {"time_limit": 10}}
    options["solver"] = "highs-ipm" if len(y) > 500 else "highs"
    return lambda: [QuantileRegressor(quantile=tau, **options).fit(X, y).coef_ for tau in taus]


def measure(prepare, path, limit):
    numbers = np.fromfile(path)
    n, p, count = numbers[1:4].astype(int)
    taus, columns, y = np.split(numbers[4 : 4 + count + n * (p + 1)], [count, count + n * p])
    X = columns.reshape(p, n).T
    fit, times = prepare(X, y, taus.tolist()), []
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        while len(times) < 3 and sum(times) < 0.3:
            start = time.process_time()
            coefficients = fit()
            times.append(time.process_time() - start)
    except OutOfTime:
        return np.inf, np.nan
    except Exception as error:
        print(f"the peer failed: {error!r}", file=sys.stderr)
        return np.nan, np.nan
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    residuals = y[:, None] - X @ np.transpose(coefficients)
    return min(times), (residuals * (taus - (residuals < 0))).sum()


def out_of_time(*_):
    raise OutOfTime


def main(name):
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, out_of_time)
    try:
        version = importlib.import_module(name).__version__
    except ImportError:
        return
    peers = {"statsmodels": with_statsmodels, "pyfixest": with_pyfixest, "sklearn": with_sklearn}
    prepare = peers[name]
    X = np.vander(np.linspace(0, 1, 200), 2, True)
    prepare(X, np.sin(np.arange(200.0)), [0.4, 0.5])()  # loads what the first call loads
    print(version, flush=True)
    for line in sys.stdin:
        limit, path = line.rstrip("\n").split(" ", 1)
        with contextlib.redirect_stdout(sys.stderr):
            answer = measure(prepare, path, float(limit))
        print(*answer, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
