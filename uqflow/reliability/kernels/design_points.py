"""The design points of FORM (Hasofer and Lind, 1974): where g = 0 comes nearest the origin.

Each start takes the step of Rackwitz and Fiessler (1978), corrected by a BFGS estimate of the
curvature and cut by a line search. The starts advance together, so that their runs share batches.
"""

import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from uqflow.reliability.kernels.limit_state import LimitState, OutOfRuns, spread_directions

ITERATIONS = 30
CLOSE, CLOSE_ENOUGH = 1e-3, 2e-2  # to the limit; the second where no step helps, as with few digits
SHORTER = (0.5, 0.25, 0.1, 0.02)
LONGEST_STEP, FARTHEST = 3.0, 37.0
PROBED_BEYOND, BEYOND = 1.5, 2.0  # the probes, past the first design point; a start, past them
USUAL_BETA = 2.0  # for the probes, where the origin leads nowhere
SURPRISE = 0.05  # of g at the origin
NEARLY = 0.2  # a start that comes so near to a known design point ends there
SAME_POINT = 0.99  # the cosine between two that count as one
OTHER_WAY, WAVE = 0.5, 4  # and between the starts that advance together, and their number


@dataclass(frozen=True)
class DesignPoint:
    normal: np.ndarray  # the unit vector along which g falls
    beta: float  # negative if the origin fails
    slope: float  # the length of the gradient

    @property
    def u(self) -> np.ndarray:
        return self.beta * self.normal


@dataclass
class Found:
    points: list[DesignPoint] = field(default_factory=list)  # the nearest first
    is_whole: bool = True  # whether the runs sufficed
    unsettled: float = math.inf  # the least distance at which a start ended near the limit, in vain
    at_origin: float = math.nan
    across: list[np.ndarray] = field(default_factory=list)  # runs on the other side of the limit


Descent = Generator[np.ndarray, np.ndarray, DesignPoint | float]


def find_design_points(
    g: LimitState, axes: np.ndarray, starts: int, step: float, rng: np.random.Generator
) -> Found:
    """From the origin; then from probes that come nearer to the limit than is yet explained."""
    found = Found()
    try:
        _advance(g, [_descend(np.zeros(g.width), step, FARTHEST, found)], found)
        if starts > 1:
            _start_elsewhere(g, axes, starts - 1, step, found, rng)
    except OutOfRuns:
        found.is_whole = False
    return found


def _start_elsewhere(
    g: LimitState, axes: np.ndarray, most: int, step: float, found: Found, rng: np.random.Generator
) -> None:
    radius = (abs(found.points[0].beta) if found.points else USUAL_BETA) + PROBED_BEYOND
    directions = spread_directions(axes, 8, rng)
    # Off the axes, where a symmetric model has no slope toward its design points.
    probes = radius * directions + 0.05 * rng.standard_normal(directions.shape)
    side = -1 if found.at_origin < 0 else 1
    values = side * _run(g, probes, found)
    unused = np.isfinite(values)
    for probe in probes[~unused]:  # it counts as failing, and no slope leads to its region
        if side > 0 and all(probe @ each.normal < each.beta for each in found.points):
            found.unsettled = 0.0
    while most > 0:
        # Where g is nowhere below the planes of the design points, there is no other region.
        planes = [side * each.slope * (each.beta - probes @ each.normal) for each in found.points]
        unexplained = (
            values < np.min(planes, axis=0) - SURPRISE * abs(found.at_origin) if planes else True
        )
        wave: list[int] = []
        for at in sorted(np.flatnonzero(unused & unexplained).tolist(), key=values.__getitem__):
            if (
                len(wave) < min(most, WAVE)
                and (directions[wave] @ directions[at] < OTHER_WAY).all()
            ):
                wave.append(at)
        if not wave:
            return
        unused[wave], before = False, len(found.points)
        limit = radius + BEYOND if found.points else FARTHEST
        _advance(g, [_descend(probes[at], step, limit, found) for at in wave], found)
        most -= len(wave) - (len(found.points) - before)  # only a start in vain counts


def _run(g: LimitState, u: np.ndarray, found: Found) -> np.ndarray:
    values = g(u)
    if math.isnan(found.at_origin):
        found.at_origin = float(values[0])
    found.across.extend(u[(values < 0) != (found.at_origin < 0)])
    return values


def _advance(g: LimitState, descents: Sequence[Descent], found: Found) -> None:
    asking = {descent: next(descent) for descent in descents}
    while asking:
        values = _run(g, np.vstack(list(asking.values())), found)
        parts = np.split(values, np.cumsum([len(each) for each in asking.values()])[:-1])
        for descent, part in zip(list(asking), parts, strict=True):
            try:
                asking[descent] = descent.send(part)
            except StopIteration as end:
                del asking[descent]
                _keep(end.value, found)


def _keep(end: DesignPoint | float, found: Found) -> None:
    if not isinstance(end, DesignPoint):
        found.unsettled = min(found.unsettled, end)
        return
    # One of the other sign is on the far side of a region, and not where it begins.
    if (end.beta < 0) == (found.at_origin < 0) or abs(end.beta) < CLOSE_ENOUGH:
        points, found.points = sorted([*found.points, end], key=lambda each: abs(each.beta)), []
        for point in points:
            if all(point.normal @ each.normal < SAME_POINT for each in found.points):
                found.points.append(point)


def _descend(u: np.ndarray, step: float, limit: float, found: Found) -> Descent:
    """Asks for runs, and ends with a design point; or else with how near it saw the limit."""
    width, hessian, before = len(u), np.eye(len(u)), None
    stencil = step * np.vstack([np.eye(width), -np.eye(width)])
    value, *around = yield np.vstack([u, u + stencil])
    nearest = math.inf
    for _ in range(ITERATIONS):
        if not np.isfinite([value, *around]).all():
            return min(nearest, float(np.linalg.norm(u)))
        gradient = (np.array(around[:width]) - around[width:]) / (2 * step)
        if not (slope := math.hypot(*gradient)):
            return nearest
        normal, distance = -gradient / slope, value / slope
        point = DesignPoint(normal, float(normal @ u + distance), slope)
        aside = u - (normal @ u) * normal
        miss = max(abs(distance), float(aside @ aside) * 10)  # each moves beta by less than this
        if miss < CLOSE:
            return point
        if known := [each for each in found.points if math.dist(each.u, u) < NEARLY]:
            return known[0]
        if abs(distance) < 0.5:
            nearest = min(nearest, float(np.linalg.norm(u)) + abs(distance))
        if before is not None:
            moved, weight = u - before[0], before[2]
            hessian = _updated(hessian, moved, moved + weight * (gradient - before[1]))
        move, weight = _newton_step(hessian, u, normal, distance)
        move *= min(1, max(LONGEST_STEP, math.hypot(*u)) / math.hypot(*move))
        if np.linalg.norm(u + move) > limit:
            move /= 2
        if np.linalg.norm(u + move) > limit:
            return nearest
        before, penalty = (u, gradient, weight / slope), (2 * abs(weight) + 1) / slope
        merit = u @ u / 2 + penalty * abs(value)
        for lengths in ((1.0,), SHORTER):
            tried = u + np.outer(lengths, move)
            values = yield tried
            merits = (tried**2).sum(axis=1) / 2 + penalty * np.abs(values)
            if merits.min() < merit:
                u, value = tried[merits.argmin()], values[merits.argmin()]
                break
        else:
            return point if miss < CLOSE_ENOUGH * 10 and abs(distance) < CLOSE_ENOUGH else nearest
        around = list((yield u + stencil))
    return nearest


def _newton_step(
    hessian: np.ndarray, u: np.ndarray, normal: np.ndarray, distance: float
) -> tuple[np.ndarray, float]:
    """The least of the quadratic model on the linearised limit, and its Lagrange multiplier."""
    of_u, of_normal = np.linalg.solve(hessian, np.column_stack([u, normal])).T
    weight = (distance + normal @ of_u) / (normal @ of_normal)
    return weight * of_normal - of_u, float(weight)


def _updated(hessian: np.ndarray, moved: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's damping, which keeps the matrix positive definite."""
    expected = hessian @ moved
    bend = moved @ expected
    if moved @ change < 0.2 * bend:
        share = 0.8 * bend / (bend - moved @ change)
        change = share * change + (1 - share) * expected
    updated = (
        hessian + np.outer(change, change) / (moved @ change) - np.outer(expected, expected) / bend
    )
    with suppress(np.linalg.LinAlgError):
        if np.linalg.cond(updated) < 1e6:
            return updated
    return np.eye(len(moved))
