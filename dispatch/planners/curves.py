"""Exact dynamic programming on piecewise-linear value functions of one store.

A curve is the cost to go against the energy above the reserve. It is kept as rows of
(width in kWh, slope in $/kWh), from empty to full; minus the slope is the marginal value.
One step back is `new(e) = min over gains g of cost(g) + old(e + g)`. Where both are convex that
merges their slopes; elsewhere it is a lower envelope of lines.
"""

import numpy as np

from dispatch.model.physics import kernel
from dispatch.planners.stage_cost import COST, GAIN, SLOPE, ZERO
from feeders.arrays import Floats

WIDTH, RISE = range(2)
_SAME_SLOPE = 1e-9


@kernel
def _append(curve: Floats, count: int, width: float, slope: float, least_width: float) -> int:
    """Add a segment, or widen the last one if the new one is a sliver or continues it."""
    if count and (width < least_width or abs(slope - curve[count - 1, RISE]) < _SAME_SLOPE):
        curve[count - 1, WIDTH] += width
        return count
    if width < least_width:
        return count
    curve[count, WIDTH], curve[count, RISE] = width, slope
    return count + 1


@kernel
def is_convex(rows: Floats, column: int, count: int) -> bool:
    """Whether the first `count` slopes in a column never fall."""
    falls = False
    for row in range(1, count):
        falls |= rows[row, column] < rows[row - 1, column] - _SAME_SLOPE
    return not falls


@kernel
def merge_slopes(old: Floats, corners: Floats, count: int, span: float, new: Floats) -> int:
    """One step back, from 0 to `span` kWh, for a convex curve and a convex cost."""
    size, segment, corner = ZERO, 0, count - 2
    position, least_width = -corners[count - 1, GAIN], 1e-10 * span
    while position < span and (segment < len(old) or corner >= 0):
        if corner < 0 or (segment < len(old) and old[segment, RISE] <= -corners[corner, SLOPE]):
            width, slope = old[segment, WIDTH], old[segment, RISE]
            segment += 1
        else:
            width = corners[corner + 1, GAIN] - corners[corner, GAIN]
            slope = -corners[corner, SLOPE]
            corner -= 1
        inside = min(position + width, span) - max(position, 0.0)
        position += width
        if inside > 0:
            size = _append(new, size, inside, slope, least_width)
    return size


@kernel
def lower_envelope(
    old: Floats, corners: Floats, count: int, span: float, new: Floats, scratch: Floats
) -> int:
    """One step back, from 0 to `span` kWh, for any curve and cost.

    The best gain lies at a corner of the cost, or leads to a knot of the curve. Until a corner
    passes a knot, each such choice is a line in the starting energy.
    """
    knots, heights, passed, lines = scratch[0], scratch[1], scratch[2], scratch[3:]
    knots[0] = heights[0] = 0.0
    for segment in range(len(old)):
        knots[segment + 1] = knots[segment] + old[segment, WIDTH]
        heights[segment + 1] = heights[segment] + old[segment, WIDTH] * old[segment, RISE]
    for corner in range(count):
        passed[corner] = 0
    size, start, tiny = ZERO, 0.0, 1e-10 * span
    while start < span - tiny and size < len(new) - len(old) - count:
        stop, found = span, ZERO
        for corner in range(count):
            knot, reached = int(passed[corner]), start + corners[corner, GAIN]
            while knot <= len(old) and knots[knot] <= reached + tiny:
                knot += 1
            passed[corner] = knot
            if knot <= len(old):
                stop = min(stop, knots[knot] - corners[corner, GAIN])
            if 0 < knot <= len(old):
                slope = old[knot - 1, RISE]
                onward = heights[knot - 1] + slope * (reached - knots[knot - 1])
                lines[0, found], lines[1, found] = corners[corner, COST] + onward, slope
                found += 1
        found = _knot_lines(old, corners, count, start, scratch, found)
        size = _trace_lowest(lines, found, stop - start, new, size, tiny)
        start = stop
    return size if start >= span - tiny else -1


@kernel
def _knot_lines(
    old: Floats, corners: Floats, count: int, start: float, scratch: Floats, found: int
) -> int:
    """Add the lines that end on a knot between two corners, where that knot is a local best."""
    for corner in range(count - 1):
        slope = -corners[corner, SLOPE]
        for knot in range(int(scratch[2, corner]), int(scratch[2, corner + 1])):
            falls_to = knot == 0 or old[knot - 1, RISE] <= slope
            if falls_to and (knot == len(old) or old[knot, RISE] >= slope):
                beyond = scratch[0, knot] - start - corners[corner, GAIN]
                scratch[3, found] = corners[corner, COST] - slope * beyond + scratch[1, knot]
                scratch[4, found] = slope
                found += 1
    return found


@kernel
def _trace_lowest(
    lines: Floats, found: int, width: float, new: Floats, size: int, tiny: float
) -> int:
    """Append the lowest of some lines, given as heights at 0 and slopes, from 0 to `width`."""
    lowest, position = 0, 0.0
    for line in range(1, found):
        if lines[0, line] < lines[0, lowest]:
            lowest = line
    while lowest >= 0:
        successor, crossing = -1, width
        for line in range(found):
            gaining = lines[1, lowest] - lines[1, line]
            if gaining > 0 and lines[0, line] - lines[0, lowest] < crossing * gaining:
                successor, crossing = line, (lines[0, line] - lines[0, lowest]) / gaining
        if crossing > position:
            size = _append(new, size, crossing - position, lines[1, lowest], tiny)
            position = crossing
        lowest = successor
    return size


@kernel
def best_gain(curve: Floats, corners: Floats, count: int, energy_kwh: float) -> float:
    """The gain that minimises the step's cost plus the cost to go; on a tie, the smallest.

    `energy_kwh` is measured from the reserve. Below it, the first segment's slope holds.
    """
    gain = max(corners[0, GAIN], min(-energy_kwh, 0.0))
    best, total, least, corner, edge = gain, 0.0, 0.0, 0, -energy_kwh
    for segment in range(len(curve)):
        edge += curve[segment, WIDTH]
        while gain < edge and corner < count - 1:
            reach = min(edge, corners[corner + 1, GAIN])
            if reach > gain:
                slope = corners[corner, SLOPE] + curve[segment, RISE]
                # A nudge toward idling settles ties, so that nothing cycles for no gain.
                total += (reach - gain) * (slope + np.sign(reach + gain) * 10 * _SAME_SLOPE)
                gain = reach
                if total < least:
                    best, least = gain, total
            if reach >= corners[corner + 1, GAIN]:
                corner += 1
        if corner == count - 1:
            break
    return best if edge >= 0 else min(best, 0.0)


@kernel
def fill_marginal_values(curve: Floats, edges: Floats, values: Floats) -> None:
    """Write the mean value of a stored kWh between each pair of `edges`, which start at zero."""
    segment, start, height, before = 0, 0.0, 0.0, 0.0
    for cell in range(len(values)):
        while segment < len(curve) - 1 and start + curve[segment, WIDTH] < edges[cell + 1]:
            start += curve[segment, WIDTH]
            height += curve[segment, WIDTH] * curve[segment, RISE]
            segment += 1
        reached = height + (edges[cell + 1] - start) * curve[segment, RISE]
        values[cell] = (before - reached) / (edges[cell + 1] - edges[cell])
        before = reached
