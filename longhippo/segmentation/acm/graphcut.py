"""Labelling voxels by α-expansion (Boykov 2001): the minimiser of eq 19 in Zarpalas 2014."""

import numpy as np

from longhippo.core.arrays import Array
from longhippo.core.backends.cpu import inline_kernel, kernel

# Costs become integers in these steps. Sevenths, which the maps take, stay exact.
_UNITS = 7000


def neighbour_table(mask: Array) -> Array:
    """List the places of each voxel's six neighbours in the flat order of `mask`, or -1 for none."""
    rows = np.pad(np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1), 1, constant_values=-1)
    shifted = [np.roll(rows, shift, axis)[1:-1, 1:-1, 1:-1][mask] for axis in range(3) for shift in (1, -1)]
    return np.ascontiguousarray(np.transpose(shifted), np.int32)


def expand_labels(data_cost: Array, pair_cost: Array, neighbours: Array, start: Array, sweeps: int) -> Array:
    """Label the voxels at least cost. `data_cost` is shaped (label, voxel); `pair_cost` is a metric."""
    labels = start.astype(np.int32)
    data, pair = (np.ascontiguousarray(np.rint(cost * _UNITS), np.int32) for cost in (data_cost, pair_cost))
    for _ in range(sweeps):
        if not sum(_expand(data, pair, neighbours, labels, alpha) for alpha in range(len(pair))):
            break
    return labels


@kernel
def _expand(data: Array, pair: Array, neighbours: Array, labels: Array, alpha: int) -> int:
    """Make the best move in which any voxels take `alpha`, and count them. The sink's side takes it."""
    size = len(labels)
    excess = np.empty(size, np.int64)
    capacity = np.zeros((size, 6), np.int64)
    for v in range(size):
        current = labels[v]
        excess[v] = 2 * (data[alpha, v] - data[current, v])
        for d in range(6):
            if neighbours[v, d] >= 0:
                other = labels[neighbours[v, d]]
                # The pair's four costs, doubled, as one edge each way and a term for each voxel.
                capacity[v, d] = max(pair[alpha, current] + pair[alpha, other] - pair[current, other], 0)
                excess[v] += pair[alpha, other] - pair[alpha, current] - pair[current, other]
    sides = minimum_cut(neighbours, capacity, excess)
    changed = 0
    for v in range(size):
        if sides[v] == SINK and labels[v] != alpha:
            labels[v] = alpha
            changed = changed + 1
    return changed


SOURCE = 1
SINK = -1
FREE = 0
_TERMINAL = 6
_ORPHAN = 7


@inline_kernel
def _room(capacity: Array, side: int, parent: int, child: int, direction: int) -> int:
    """Find what can still flow along a tree's edge; `direction` leads from parent to child."""
    return capacity[parent, direction] if side == SOURCE else capacity[child, direction ^ 1]


@kernel
def _augment(
    neighbours: Array, capacity: Array, excess: Array, up: Array, orphans: Array, start: int, direction: int
) -> int:
    """Saturate the path through the edge from `start`, in the source's tree. Returns the orphans' count."""
    end = neighbours[start, direction]
    flow = capacity[start, direction]
    count = 0
    for side, v in ((SOURCE, np.int64(start)), (SINK, np.int64(end))):
        while up[v] != _TERMINAL:
            parent = neighbours[v, up[v]]
            flow = min(flow, _room(capacity, side, parent, v, up[v] ^ 1))
            v = parent
        flow = min(flow, side * excess[v])
    capacity[start, direction] -= flow
    capacity[end, direction ^ 1] += flow
    for side, v in ((SOURCE, np.int64(start)), (SINK, np.int64(end))):
        while up[v] != _TERMINAL:
            d = up[v]
            parent = neighbours[v, up[v]]
            capacity[v, d] += side * flow
            capacity[parent, d ^ 1] -= side * flow
            if _room(capacity, side, parent, v, d ^ 1) == 0:
                up[v] = _ORPHAN
                orphans[count] = v
                count = count + 1
            v = parent
        excess[v] -= side * flow
        if excess[v] == 0:
            up[v] = _ORPHAN
            orphans[count] = v
            count = count + 1
    return count


@inline_kernel
def _depth(neighbours: Array, up: Array, stamp: Array, depth: Array, time: int, start: int) -> int:
    """Count the steps to the terminal, or give -1 at an orphan. What is learned holds for `time`."""
    v = np.int64(start)
    steps = 0
    while stamp[v] != time and up[v] < _TERMINAL:
        v = np.int64(neighbours[v, up[v]])
        steps = steps + 1
    if up[v] == _ORPHAN:
        return -1
    total = steps + (depth[v] if stamp[v] == time else 0)
    v = np.int64(start)
    for step in range(steps):
        stamp[v] = time
        depth[v] = total - step
        v = np.int64(neighbours[v, up[v]])
    return total


@kernel
def minimum_cut(neighbours: Array, capacity: Array, excess: Array) -> Array:
    """Cut the graph at least cost, and give SINK for the nodes that stay with the sink.

    `capacity` and `excess` become residuals.
    """
    size = len(excess)
    # Most flow goes no further than one edge, which needs no tree.
    for v in range(size):
        for d in range(6):
            q = neighbours[v, d]
            if q >= 0 and excess[v] > 0 > excess[q]:
                flow = min(excess[v], -excess[q], capacity[v, d])
                excess[v] = excess[v] - flow
                capacity[v, d] = capacity[v, d] - flow
                excess[q] = excess[q] + flow
                capacity[q, d ^ 1] = capacity[q, d ^ 1] + flow
    tree = np.sign(excess).astype(np.int8)
    up = np.full(size, _TERMINAL, np.int8)
    stamp = np.zeros(size, np.int32)
    depth = np.zeros(size, np.int32)
    orphans = np.empty(size, np.int32)
    queue = np.empty(size, np.int32)
    queued = tree != FREE
    head = 0
    tail = 0
    time = 0
    for v in range(size):
        if queued[v]:
            queue[tail] = v
            tail = tail + 1
    while head < tail:
        v = queue[head % size]
        d = 0
        while d < 6 and tree[v] != FREE:
            q = neighbours[v, d]
            side = tree[v]
            if q < 0 or tree[q] == side or _room(capacity, side, v, q, d) == 0:
                d += 1
                continue
            if tree[q] == FREE:
                tree[q] = side
                up[q] = d ^ 1
                if not queued[q]:
                    queue[tail % size] = q
                    queued[q] = True
                    tail = tail + 1
                continue
            start, direction = (v, d) if side == SOURCE else (q, d ^ 1)
            count = _augment(neighbours, capacity, excess, up, orphans, start, direction)
            time = time + 1
            while count:
                count -= 1
                orphan = orphans[count]
                best = size
                chosen = 0
                for e in range(6):
                    p = neighbours[orphan, e]
                    if p >= 0 and tree[p] == tree[orphan] and _room(capacity, tree[p], p, orphan, e ^ 1) > 0:
                        found = _depth(neighbours, up, stamp, depth, time, p)
                        if 0 <= found < best:
                            best = found
                            chosen = e
                if best < size:
                    up[orphan] = chosen
                    stamp[orphan] = time
                    depth[orphan] = best + 1
                    continue
                for e in range(6):
                    p = neighbours[orphan, e]
                    if p >= 0 and tree[p] == tree[orphan]:
                        if p == v:
                            d = 0
                        if not queued[p] and _room(capacity, tree[p], p, orphan, e ^ 1) > 0:
                            queue[tail % size] = p
                            queued[p] = True
                            tail = tail + 1
                        if up[p] == e ^ 1:
                            up[p] = _ORPHAN
                            orphans[count] = p
                            count = count + 1
                tree[orphan] = FREE
        queued[v] = False
        head = head + 1
    return tree
