"""Prints liblinear's SVM objective on trial.csv, which a test records. Run it in this folder; it needs scikit-learn."""
import numpy as np
from sklearn.svm import LinearSVC

table = np.genfromtxt("trial.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
x, y = np.c_[table["a"], table["b"], table["c"]], np.where(table["hit"] == "yes", 1, -1)
for strength in (0.1, 0.001):
    svm = LinearSVC(loss="hinge", C=1 / (len(y) * strength), fit_intercept=False, tol=1e-10, max_iter=10**8, random_state=0)
    beta = svm.fit(x, y).coef_[0]
    print(strength, np.maximum(0, 1 - y * (x @ beta)).mean() + strength / 2 * beta @ beta)
