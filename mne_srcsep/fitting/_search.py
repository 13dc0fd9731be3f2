"""Find the best dipoles and lines without a start value."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._utils import Array
from ._curves import Arc, Curve, Polynomial
from ._models import MIN_SEPARATION, Dipoles, Fit, Line, best_fit, descend, diameter
from ._scan import Scan
from ._separable import orthonormalize
from ._window import Window

# The search looks at this many components; its last steps, at all of them.
_LEADING = 9
# Grid spacings for the first dipole and for others, in diameters of the skull.
_COARSE, _FINE = 0.18, 0.13
_START_LENGTHS = (0.025, 0.08)  # m
_SPLITS = np.vstack([0.01 * np.eye(3), 0.04 * np.eye(3)])  # m


class Search:
    """The fits to one window.

    Each starts, among other places, from those that are nested in it, so that it
    can be no worse than they are.
    """

    def __init__(self, window: Window, weakest: float = 0.0) -> None:
        self.window, self._weakest = window, weakest
        self._leading = window.components[:_LEADING]
        self._lines: dict[tuple[int, int], Fit] = {}
        self._dipoles: dict[tuple[int, bool], Fit] = {}

    def dipoles(self, n_dipoles: int, mirrored: bool = False) -> Fit:
        """Add one dipole at a time, then move each elsewhere for as long as it pays."""
        if (n_dipoles, mirrored) in self._dipoles:
            return self._dipoles[n_dipoles, mirrored]
        window = self.window
        model = Dipoles(
            window.lead, window.min_dist, n_dipoles, mirrored, self._weakest
        )
        if n_dipoles == 1 + mirrored:
            starts = self._mirrored_peaks(model) if mirrored else self._peaks(None)
        else:
            fewer = self.dipoles(n_dipoles - 1, mirrored)
            starts = self._one_more(fewer)
        fit = self._refine(model, starts)
        for _ in range(5 if n_dipoles > 1 + mirrored else 0):
            pos, moves = fit.params.reshape(-1, 3), []
            for k in range(int(mirrored), len(pos)):
                rest = fewer._replace(params=np.delete(pos, k, axis=0).ravel())
                moves.append(self._one_more(rest))
            moved = self._refine(model, np.vstack(moves))
            if moved.cost > fit.cost * (1 - 1e-4):
                break
            fit = moved
        self._dipoles[n_dipoles, mirrored] = fit
        return fit

    def arc(self, origin: Array | None = None) -> Fit:
        """Fit an arc with a constant moment."""
        curve = Arc(self.window.lead.boundary.center if origin is None else origin)
        return self._line(curve, 0, [self._point(curve)])

    def polynomial(self, degree: int, moment_degree: int) -> Fit:
        """Fit a polynomial curve with a polynomial moment."""
        if (degree, moment_degree) not in self._lines:
            curve = Polynomial(degree)
            nested = [self.polynomial(degree - 1, moment_degree)] if degree > 1 else []
            if moment_degree:
                nested.append(self.polynomial(degree, moment_degree - 1))
            for k, fit in enumerate(nested):
                higher = np.zeros(curve.n_params - len(fit.params))
                nested[k] = fit._replace(params=np.r_[fit.params, higher])
            self._lines[degree, moment_degree] = self._line(
                curve, moment_degree, nested or [self._point(curve)]
            )
        return self._lines[degree, moment_degree]

    def rivals(self, fit: Fit) -> Array:
        """Give starts that may lead to other peaks of a line's likelihood."""
        assert isinstance(fit.model, Line)
        curve = fit.model.curve
        starts = [curve.fan(fit.params, 0.04)]
        if fit.model.moment_degree:
            constant = self.polynomial(curve.n_params // 3 - 1, 0).params
            starts += [constant[None], _rescaled(constant), _rescaled(fit.params)]
        return np.vstack(starts)

    def _point(self, curve: Curve) -> Fit:
        """Express the best dipole as a curve of no length."""
        dipole = self.dipoles(1)
        return dipole._replace(params=curve.through(dipole.params[None]))

    def _line(self, curve: Curve, moment_degree: int, nested: list[Fit]) -> Fit:
        window = self.window
        n_nodes = max(curve.n_params, 6) + moment_degree
        line = Line(window.lead, window.min_dist, curve, moment_degree, n_nodes)
        rough = replace(line, stride=4)
        place = self._point(curve).params
        starts = [curve.fan(place, length) for length in _START_LENGTHS]
        starts += [fit.params[None] for fit in nested if fit.params[3:].any()]
        starts += [_rescaled(fit.params) for fit in nested if moment_degree]
        fit = self._finish(line, self._refine(rough, np.vstack(starts)).params)
        for simpler in nested:
            if fit.cost > simpler.cost:
                n_nodes = max(n_nodes, getattr(simpler.model, "n_nodes", 0))
                again = self._finish(replace(line, n_nodes=n_nodes), simpler.params)
                fit = min(fit, again, key=lambda fit: fit.cost)
        return fit

    def _finish(self, line: Line, params: Array) -> Fit:
        """Refine the quadrature and the curve in turn, until neither changes."""
        data, fit = self.window.components, None
        while True:
            line = line.converged(params, Fit(line, params, 0.0).solve(data)[0])
            if fit is not None and line is fit.model:
                return fit
            fit = best_fit(line, params[None], data)
            params = fit.params

    def _refine(self, model: Dipoles | Line, starts: Array) -> Fit:
        """Descend from all starts on the leading components, then finish the best."""
        params = descend(model, starts, self._leading, precision=0.02, max_iter=40)[0]
        return best_fit(model, params[:2], self.window.components)

    def _one_more(self, fewer: Fit) -> Array:
        """Give starts with a new dipole that explains the rest, or with one split."""
        assert isinstance(fewer.model, Dipoles)
        pos, peaks = fewer.params.reshape(-1, 3), self._peaks(fewer)
        starts = [np.hstack([np.tile(fewer.params, (len(peaks), 1)), peaks])]
        for k in range(int(fewer.model.mirrored), len(pos)):
            rest = np.tile(np.delete(pos, k, axis=0).ravel(), (len(_SPLITS), 1))
            starts.append(np.hstack([rest, pos[k] - _SPLITS, pos[k] + _SPLITS]))
        return np.vstack(starts)

    def _scan(self, share: float) -> Scan:
        lead = self.window.lead
        return Scan(lead, self.window.min_dist, share * diameter(lead))

    @cached_property
    def _fine(self) -> Scan:
        return self._scan(_FINE)

    def _peaks(self, others: Fit | None) -> Array:
        if others is None:
            scan = self._scan(_COARSE)
            return self._best_apart(scan.pos, scan.frames)
        taken = orthonormalize(others.model(others.params[None])[0], 1e-6)[0]
        frames = self._fine.frames - self._fine.frames @ taken.T @ taken
        return self._best_apart(self._fine.pos, orthonormalize(frames, 1e-6))

    def _mirrored_peaks(self, model: Dipoles) -> Array:
        pos = self._fine.pos
        pos = pos[pos[:, 0] > MIN_SEPARATION / 2]
        pos = pos[self.window.lead.boundary.depth(pos * [-1, 1, 1])[0] > model.min_dist]
        if not len(pos):
            raise ValueError(
                "The plane x = 0 does not divide the head, so no pair can be mirrored "
                "in it. Check that positions are in head coordinates."
            )
        gains = [self.window.lead.gain(side) for side in (pos, pos * [-1, 1, 1])]
        frames = [orthonormalize(gain, model.weakest) for gain in gains]
        return self._best_apart(pos, orthonormalize(np.hstack(frames), 1e-6))

    def _best_apart(self, pos: Array, frames: Array) -> Array:
        """Pick four separate points whose frames explain the most."""
        power, peaks = ((frames @ self._leading.T) ** 2).sum(axis=(1, 2)), []
        for _ in range(4):
            peaks.append(pos[power.argmax()])
            power[np.linalg.norm(pos - peaks[-1], axis=1) < 0.03] = 0.0
        return np.array(peaks)


def _rescaled(params: Array) -> Array:
    """Give shorter and longer curves, on which a varying moment can look the same."""
    return np.array(
        [np.r_[params[:3], scale * params[3:]] for scale in (0.6, 1.4, 2.0)]
    )
