"""A case on its mesh: M y' = f(t, y), with a row of y for each compartment."""

import functools

import numpy as np
from combinations.cases import LENGTH, PERIOD, UNINFECTED, Field
from combinations.design import is_general
from combinations.reference import movement
from combinations.reference.elements import Elements
from combinations.reference.reactions import Reactions
from combinations.reference.travel import Travel
from scipy import sparse

# So little infection that the equations are linear to rounding.
TRACE = 1e-20


def elements(case, degree):
    simplex = case.cell in ("line", "triangle", "tetrahedron")
    return Elements(case.shape, LENGTH / case.shape[0], simplex, degree)


class Equations:
    """With `rare` the infected rows are linearised, and no infection comes from outside.

    `boost` multiplies m.
    """

    def __init__(self, case, linearisation=False):
        self.case, self.linearisation, self.boost = case, linearisation, 1.0
        self.space = space = elements(case, case.degree)
        self._rule = space.local
        self._places = space.x[space.cells], space.east
        self._densities = {"humans": case.population or Field(1.0), "mosquitoes": Field(1.0)}
        people = self._rule.coefficient(self._densities["humans"].at(*self._places))
        east = self._rule.coefficient(np.broadcast_to(space.east, space.cells.shape)) > 0.5
        self._travel = Travel(case.trips, self._rule.weights * people, east)
        self.reactions = Reactions(case, self._travel)
        species, rule = self.reactions.species, space.local
        self.density = np.array(
            [rule.coefficient(self._densities[s].at(*self._places)) for s in species]
        )
        self.mass = sparse.block_diag(
            [rule.matrix(rule.values, h, rule.values) for h in self.density], "csr"
        )
        self._integrate = sparse.csr_array(rule.values.T.multiply(rule.weights))
        self.fixed = np.zeros((len(species), len(space.x)), bool)
        if case.boundary == "fixed":
            self.fixed[np.ix_(np.isin(species, case.species), space.side("left"))] = True
        self._matrices, self._coefficients = {}, functools.cache(self._sampled)

    def at_points(self, y):
        return (self._rule.values @ y.T).T

    def uninfected(self):
        """As the model gives it."""
        given = np.array(self.reactions.names)[:, None] == "susceptible"
        return given * UNINFECTED.at(self.space.x, False)

    def outside(self, t):
        values = self.uninfected()
        for name, field in {} if self.linearisation else self.case.outside.items():
            values[self.reactions.names.index(name)] = field.at(self.space.x, False, t)
        return values

    def start(self):
        names, x = self.reactions.names, self.space.x
        y = np.array([self.case.initial[n].at(x, False) / names.count(n) for n in names])
        return np.where(self.fixed, self.outside(0.0), y)

    def cured(self, t, y):
        y, cells = y.copy(), self.space.cells.ravel()
        people = self._densities["humans"].at(*self._places)
        for campaign in self.case.campaigns:
            if campaign.cure and (t - campaign.start) % PERIOD == 0:
                cleared = people * campaign.cure * self._coverage(campaign)
                share = np.bincount(cells, cleared.ravel()) / np.bincount(cells, people.ravel())
                ill = self.reactions.ill
                if self.case.model == "counts" and not self.linearisation:
                    y[ill] += share * y[:ill].sum(axis=0)
                if self.case.model == "vaccine" and not self.linearisation:
                    y[ill] += share * y[ill - 1]
                y[:ill] *= 1 - share
        return np.where(self.fixed, self.outside(t), y)

    def __call__(self, t, y):
        _, moves, load = self._coefficients(t)
        rates = self._rates(t, self.at_points(y))
        moved = np.array([matrix @ row for matrix, row in zip(moves, y, strict=True)])
        return (self._integrate @ (self.density * rates).T).T - moved + load

    def incidence(self, t, y):
        """Like every written field, it is interpolated from the nodes."""
        cells, p = self.space.cells, {n: v.ravel() for n, v in self._parameters(t).items()}
        rate = self.reactions.incidence(y[:, cells.ravel()], p).reshape(cells.shape)
        return self._rule.weights @ (self.density[0] * self._rule.coefficient(rate))

    def jacobian(self, t, y, exact=True):
        """The reactions are differentiated by a complex step. Only an `exact` one has travel."""
        moves = sparse.block_diag(self._coefficients(t)[1], "csr")
        if exact and self.case.travel:
            return self._node_by_node(t, self.at_points(y)) - moves
        rule, y = self._rule, self.at_points(y)
        units = np.eye(len(y))[:, :, None]
        slopes = np.stack([self._rates(t, y + 1e-30j * e).imag * 1e30 for e in units], axis=1)
        blocks = [
            [
                rule.matrix(rule.values, h * s, rule.values) if i == j or s.any() else None
                for j, s in enumerate(row)
            ]
            for i, (h, row) in enumerate(zip(self.density, slopes, strict=True))
        ]
        return sparse.block_array(blocks, format="csr") - moves

    def _node_by_node(self, t, y):
        self._travel.exact, columns = True, []
        steps = 1e-30j * self._rule.values.T.toarray()
        for unit in np.eye(len(y))[:, :, None, None]:
            slopes = self._rates(t, y[:, None] + unit * steps).imag * 1e30
            pairs = zip(self.density, slopes, strict=True)
            columns.append(np.vstack([self._integrate @ (h * s).T for h, s in pairs]))
        self._travel.exact = False
        return sparse.csr_array(np.hstack(columns))

    def _rates(self, t, y):
        p = self._coefficients(t)[0]
        if not self.linearisation:
            return self.reactions(y, p)
        m = self.boost * p["mosquitoes_per_human"]
        p = p | {"mosquitoes_per_human": m, "importation_rate": 0.0}
        scale = np.where(self.reactions.healthy, 1.0, TRACE).reshape(-1, *[1] * (y.ndim - 1))
        return self.reactions(scale * y, p) / scale

    def _coverage(self, campaign):
        return campaign.coverage.at(*self._places) * (self.space.east | (not campaign.east_only))

    def _parameters(self, t):
        """By cell and node."""
        p = {name: field.at(*self._places, t) for name, field in self.case.parameters.items()}
        for campaign in self.case.campaigns:
            since = (t - campaign.start) % PERIOD
            if campaign.multiply and t > campaign.start and since < campaign.end - campaign.start:
                share = self._coverage(campaign) * 0.5 ** (since / (campaign.half_life or np.inf))
                p |= {name: p[name] * (1 + share * (f - 1)) for name, f in campaign.multiply}
        return p

    def _sampled(self, t):
        """The parameters at the quadrature points, each row's matrix of movement, and the load."""
        p, species = self._parameters(t), self.reactions.species
        edges = {name: self._exchange(name, t) for name in set(species)}
        matrices = {name: self._movement(name, t, p) + edges[name] for name in edges}
        moves = [matrices[name] for name in species]
        if "speed" in p:
            row = self.reactions.ill - 1
            moves[row] = moves[row] + self._kept(movement.march, p["speed"])
        load = np.array([edges[s] @ row for s, row in zip(species, self.outside(t), strict=True)])
        p = {n: self._rule.coefficient(1 / v if "latency" in n else v) for n, v in p.items()}
        return p, moves, load

    def _movement(self, species, t, p):
        spreading = p["human_diffusion" if species == "humans" else "mosquito_diffusion"]
        density = self._densities[species].at(*self._places)
        matrix = self._kept(movement.diffusion, spreading * density)
        if species == "humans" or not self.case.wind:
            return matrix
        wind = np.array([w.at(self.space.x[0], False, t) for w in self.case.wind])
        general = is_general(self.case.choice)
        drift = movement.drift_in_cells if general else movement.drift_along_edges
        return matrix + self._kept(drift, wind, spreading)

    def _exchange(self, species, t):
        if self.case.boundary != "exchange" or species not in self.case.species:
            return sparse.csr_array((len(self.space.x),) * 2)
        x = self.space.x
        density = self._densities[species].at(x, x[:, 0] > LENGTH / 2)
        return self._kept(movement.exchange, density) * self.case.exchange.at(x[0], False, t)

    def _kept(self, assemble, *coefficients):
        key = (assemble, *(c.tobytes() for c in coefficients))
        if key not in self._matrices:
            self._matrices[key] = sparse.csr_array(assemble(self.space, *coefficients))
        return self._matrices[key]
