"""Fit a built-in example, and print the selection and the test error."""

import numpy as np

import vrnngp


def main() -> None:
    X, y = vrnngp.datasets.friedman(100, 20, seed=0)
    X_test, y_test = vrnngp.datasets.friedman(1000, 20, seed=1)
    fit = vrnngp.fit(X, y)
    print(fit)
    print(f"\nThe true drivers are {', '.join(X.attrs['active'])}.")
    error = np.mean((fit.predict(X_test) - y_test) ** 2)
    print(f"Test MSE: {error:.2f} (noise alone: 1.00; predicting the mean: {y_test.var():.2f})")


if __name__ == "__main__":
    main()
