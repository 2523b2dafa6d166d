"""Small problems to fit, and Laplace's approximation of them by dense matrices, without femal."""

import numpy as np
from scipy import optimize, stats

import femal

X = np.linspace(0, 100, 21)
# With these and the default mosquitoes, R0 = 4.5 m.
RATES = {
    "biting_rate": 0.3,
    "human_to_mosquito": 0.5,
    "recovery_rate": 0.05,
    "disease_death_rate": 0,
    "importation_rate": 1e-4,
    "human_diffusion": 0,
    "mosquito_diffusion": 0,
}
LEVEL, TILT = femal.Unknown(mean=-0.4, sd=0.5), femal.Unknown(sd=0.3)
HABITAT = femal.Unknown(sd=0.25, range=40, learn=False)
Z_95 = stats.norm.ppf(0.95)


def prevalence(m, biting=0.3):
    """The positive root of (m a b v + ι) (1 - u) = γ u, where v = a r u / (a r u + μ)."""
    c, imported, gamma, mu = 0.5 * biting, 1e-4, 0.05, 0.1
    k = m * biting * 0.5 * c
    a, b = k + (imported + gamma) * c, (gamma + imported) * mu - k - imported * c
    return (np.sqrt(b**2 + 4 * a * imported * mu) - b) / (2 * a)


def csv(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]) + "\n")
    return path


def scatter(examined, dispersion):
    """The surveys' distribution, as a function of their mean."""
    size = 1 / dispersion - 1 if dispersion else 0
    return lambda p: (
        stats.betabinom(examined, size * p, size * (1 - p)) if size else stats.binom(examined, p)
    )


def surveyed(folder, sites=14, examined=100, dispersion=0.01):
    """Writes surveys.csv, and returns its places and positives."""
    random, x = np.random.default_rng(1), np.linspace(2, 97, sites)
    truth = prevalence(np.exp(-0.3 + 0.2 * (x / 50 - 1) + 0.2 * np.sin(x / 12)))
    positive = scatter(examined, dispersion)(truth).rvs(random_state=random)
    csv(folder / "surveys.csv", x=x, examined=[examined] * sites, positive=positive)
    return x, positive


def line(folder, field=True, dispersion=0.01, draws=20, parameters=(), **changes):
    """A line with no movement, whose steady state is `prevalence` at each node."""
    m = "exp(level + tilt * (x / 50 - 1)" + " + habitat" * field + ")"
    parts = {
        "unknowns": {"level": LEVEL, "tilt": TILT} | ({"habitat": HABITAT} if field else {}),
        "parameters": RATES | {"mosquitoes_per_human": m} | dict(parameters),
        "observations": [femal.Surveys(folder / "surveys.csv", dispersion=dispersion)],
        "fit": femal.Fit(draws=draws),
        "domain": femal.Interval([0, 100], cells=20),
        "time": femal.Time(30),
    }
    return femal.Scenario(**parts | changes)


def line_prior(field=True):
    """The mean and covariance of level, tilt and habitat. On a line, Matérn's ν is 3/2."""
    scaled = np.sqrt(12) * np.abs(X[:, None] - X) / 40
    covariance = np.diag([0.5**2, 0.3**2, *np.zeros(len(X) * field)])
    if field:
        covariance[2:, 2:] = 0.25**2 * (1 + scaled) * np.exp(-scaled)
    return np.array([-0.4, 0, *np.zeros(len(X) * field)]), covariance


def on_the_line(theta, x=X):
    """The prevalence at x, for each row of unknowns."""
    habitat = theta[..., 2:] if theta.shape[-1] > 2 else 0
    u = prevalence(np.exp(theta[..., :1] + theta[..., 1:2] * (X / 50 - 1) + habitat))
    return u @ np.array([np.interp(x, X, unit) for unit in np.eye(len(X))])


def survey_information(p, examined, dispersion):
    """Fisher's: the mean square of the score, over every count."""
    of, counts = scatter(examined, dispersion), np.arange(examined + 1)[:, None]
    score = (of(p + 1e-6).logpmf(counts) - of(p - 1e-6).logpmf(counts)) / 2e-6
    return (of(p).pmf(counts) * score**2).sum(axis=0)


class Dense:
    """`predict` takes rows of unknowns. `log` and `information` are by observation."""

    def __init__(self, mean, covariance, predict, log, information):
        root, steps = np.linalg.cholesky(covariance), 1e-5 * np.eye(len(mean))

        def slopes(z):
            up, down = (predict(mean + (z + side * steps) @ root.T) for side in (1, -1))
            return (up - down) / 2e-5

        def misfit(z):
            p = predict((mean + root @ z)[None])[0]
            score = (log(p * (1 + 1e-6)) - log(p * (1 - 1e-6))) / (2e-6 * p)
            return z @ z / 2 - log(p).sum(), z - slopes(z) @ score

        found = optimize.minimize(misfit, 0 * mean, jac=True, options={"gtol": 1e-4})
        assert np.abs(found.jac).max() < 1e-2
        self.mode, g = mean + root @ found.x, slopes(found.x)
        precision = np.eye(len(mean)) + (g * information(predict(self.mode[None])[0])) @ g.T
        self.covariance = root @ np.linalg.inv(precision) @ root.T
        self.sd = np.sqrt(np.diag(self.covariance))
        self.evidence = -found.fun - np.linalg.slogdet(precision)[1] / 2

    def draws(self, count=20_000):
        return np.random.default_rng(0).multivariate_normal(self.mode, self.covariance, count)


def dense_line(x, positive, examined=100, dispersion=0.01, field=True):
    return Dense(
        *line_prior(field),
        lambda theta: on_the_line(theta, x),
        lambda p: scatter(examined, dispersion)(p).logpmf(positive),
        lambda p: survey_information(p, examined, dispersion),
    )


def along(result, name):
    """A field on a line, from left to right."""
    function = result.functions[name]
    return function.x.array[np.argsort(function.function_space.tabulate_dof_coordinates()[:, 0])]


def fit(scenario, output=None, **options):
    return femal.fit(scenario, output, progress=False, **options)


def written(folder, learn=False, method=None):
    """`line` as a file. With `learn`, its prior and dispersion are learnt."""
    (folder / "scenario.toml").write_text(
        f"""
        domain = {{ interval = [0, 100], cells = 20 }}
        time.end = 30
        fit.draws = 20
        {f'fit.method = "{method}"' if method else ""}
        [unknowns]
        level = {{ mean = -0.4, sd = 0.5 }}
        tilt.sd = 0.3
        habitat = {{ sd = 0.25, range = 40, learn = {str(learn).lower()} }}
        [[observations]]
        surveys = "surveys.csv"
        {"" if learn else "dispersion = 0.01"}
        [parameters]
        mosquitoes_per_human = "exp(level + tilt * (x / 50 - 1) + habitat)"
        """
        + "\n".join(f"{name} = {value}" for name, value in RATES.items())
    )
    return folder / "scenario.toml"
