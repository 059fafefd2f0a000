"""Models that keep their state in Python's containers. Each maker takes a size, and gives a call."""

import bisect
import heapq
import math
import random
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

PROGRAMS = {}


def program(maker):
    PROGRAMS[maker.__name__] = maker
    return maker


def random_edges(nodes, seed=0):
    rng = random.Random(seed)
    edges = [(rng.randrange(k), k) for k in range(1, nodes)]
    return edges + [tuple(rng.sample(range(nodes), 2)) for _ in range(nodes)]


@program
def dijkstra(size):
    def total_distance(cost, edges):
        graph = defaultdict(list)
        for k, (u, v) in enumerate(edges):
            weight = cost[k % len(cost)] * (1 + 0.01 * k)
            graph[u].append((v, weight))
            graph[v].append((u, weight))
        distance, heap = {}, [(0.0, 0)]
        while heap:
            d, u = heapq.heappop(heap)
            if u in distance:
                continue
            distance[u] = d
            for v, weight in graph[u]:
                if v not in distance:
                    heapq.heappush(heap, (d + weight, v))
        return sum(distance.values())

    return total_distance, (np.array([1.0, 1.31, 0.77]), random_edges(10 * size))


@program
def named_routes(size):
    def fastest(speed, roads, start):
        best, frontier = {start: 0.0}, [(0.0, start)]
        while frontier:
            time, town = heapq.heappop(frontier)
            if time > best[town]:
                continue
            for other, (length, kind) in roads[town].items():
                arrival = time + length / speed[kind]
                if other not in best or arrival < best[other]:
                    best[other] = arrival
                    heapq.heappush(frontier, (arrival, other))
        return max(best.values()) + sum(best[town] for town in sorted(best)[:5])

    rng, roads = random.Random(1), {}
    for u, v in random_edges(10 * size):
        road = rng.uniform(1, 2), rng.randrange(2)
        roads.setdefault(f"town {u}", {})[f"town {v}"] = road
        roads.setdefault(f"town {v}", {})[f"town {u}"] = road
    return fastest, (np.array([1.0, 1.7]), roads, "town 0")


@program
def reactions(size):
    def yield_of(k, mechanism, steps):
        amount = defaultdict(float, {"A": 1.0, "B": 0.8})
        for _ in range(steps):
            change = Counter()
            for constant, (reactants, products) in zip(k, mechanism):
                rate = constant
                for name in reactants:
                    rate = rate * amount[name]
                for name in reactants:
                    change[name] -= rate
                for name in products:
                    change[name] += rate
            for name, delta in change.items():
                amount[name] += 0.01 * delta
        return amount["D"] + amount["C"] ** 2

    mechanism = [(["A", "B"], ["C"]), (["C"], ["A", "B"]), (["C", "C"], ["D"]), (["D", "A"], ["B", "C", "E"])]
    return yield_of, (np.array([1.0, 0.3, 0.7, 0.2]), mechanism * 5, 3 * size)


def multiply(p, q, degree):
    product = {}
    for (i, j), a in p.items():
        for (k, m), b in q.items():
            if i + j + k + m <= degree:
                product[i + k, j + m] = product.get((i + k, j + m), 0.0) + a * b
    return product


@program
def sparse_polynomials(size):
    def moment(c, power):
        factor = {(0, 0): c[0], (1, 0): c[1], (0, 2): c[2], (1, 1): -0.1}
        result = {(0, 0): 1.0}
        for _ in range(power):
            result = multiply(result, factor, 12)
        return sum(value / (1 + i + 2 * j) for (i, j), value in result.items())

    return moment, (np.array([0.6, 0.3, 0.2]), 2 + size // 4)


@program
def alignment(size):
    def score(theta, a, b):
        table = {(0, 0): 0.0}
        for i in range(len(a) + 1):
            for j in range(len(b) + 1):
                options = []
                if i and j:
                    options.append(table[i - 1, j - 1] + (theta[0] if a[i - 1] == b[j - 1] else -theta[1]))
                if i:
                    options.append(table[i - 1, j] - theta[2])
                if j:
                    options.append(table[i, j - 1] - theta[2])
                if options:
                    top = max(options)
                    table[i, j] = top + math.log(sum(math.exp(x - top) for x in options))
        return table[len(a), len(b)]

    rng = random.Random(2)
    return score, (np.array([1.0, 0.7, 1.2]), rng.choices(range(4), k=20), rng.choices(range(4), k=3 + size))


@program
def binomial_tree(size):
    def price(p, steps):
        up, down = math.exp(p[0] / steps**0.5), math.exp(-p[0] / steps**0.5)
        levels = [[1.0]]
        for _ in range(steps):
            levels.append([levels[-1][0] * down] + [s * up for s in levels[-1]])
        values = [max(p[1] - s, 0.0) for s in levels.pop()]
        while levels:
            spots = levels.pop()
            values = [max(0.499 * (a + b), p[1] - s) for a, b, s in zip(values, values[1:], spots)]
        return values[0]

    return price, (np.array([0.3, 1.03]), 4 + size)


@program
def cell_lists(size):
    def energy(x, width):
        cells = defaultdict(list)
        for k in range(len(x)):
            cells[int(x[k, 0] / width), int(x[k, 1] / width)].append(k)
        total = 0.0
        for (a, b), members in cells.items():
            for da in (-1, 0, 1):
                for db in (-1, 0, 1):
                    for j in cells.get((a + da, b + db), []):
                        for i in members:
                            if i < j:
                                total += math.exp(-((x[i, 0] - x[j, 0]) ** 2) - (x[i, 1] - x[j, 1]) ** 2)
        return total

    return energy, (np.random.default_rng(3).uniform(0, 2 * size**0.5, (8 * size, 2)), 1.0)


@program
def moving_windows(size):
    def roughness(p, signal):
        window, peaks, total = deque(maxlen=9), deque(), 0.0
        for t, sample in enumerate(signal):
            y = math.tanh(p[0] * sample) + p[1] * sample
            window.append(y)
            while peaks and peaks[-1][1] <= y:
                peaks.pop()
            peaks.append((t, y))
            if peaks[0][0] <= t - 9:
                peaks.popleft()
            total += (peaks[0][1] - sum(window) / len(window)) ** 2
        return total

    return roughness, (np.array([0.9, 0.2]), np.random.default_rng(4).normal(size=20 * size).tolist())


@program
def moving_median(size):
    def misfit(p, signal):
        window, total = [], 0.0
        for t, sample in enumerate(signal):
            window.append(sample * p[0] + p[1] * math.sin(t))
            if len(window) > 7:
                window.pop(0)
            total += sorted(window)[len(window) // 2] ** 2
        return total

    return misfit, (np.array([0.9, 0.2]), np.random.default_rng(5).normal(size=20 * size))


class Kind(Enum):
    ARRIVAL = 1
    DEPARTURE = 2


@program
def event_queue(size):
    def mean_wait(rates, jobs):
        events, waiting, free, waited, count = [], deque(), [0, 1], 0.0, 0
        for job in range(len(jobs)):
            heapq.heappush(events, (jobs[job, 0], count, Kind.ARRIVAL, job))
            count += 1
        while events:
            now, _, kind, who = heapq.heappop(events)
            if kind is Kind.ARRIVAL:
                waiting.append((now, who))
            else:
                free.append(who)
            if waiting and free:
                (since, job), server = waiting.popleft(), free.pop(0)
                waited += now - since
                count += 1
                heapq.heappush(events, (now + jobs[job, 1] / rates[server], count, Kind.DEPARTURE, server))
        return waited / len(jobs)

    rng = np.random.default_rng(6)
    jobs = np.stack([rng.exponential(0.5, 15 * size).cumsum(), rng.exponential(1.0, 15 * size)], 1)
    return mean_wait, (np.array([1.1, 0.93]), jobs)


@dataclass(order=True)
class Spike:
    time: float
    target: int = field(compare=False)
    weight: float = field(compare=False)


@program
def spiking(size):
    def activity(p, count):
        pending, charge = [Spike(0.1 * k, k, p[0]) for k in range(5)], defaultdict(float)
        heapq.heapify(pending)
        for _ in range(count):
            spike = heapq.heappop(pending)
            charge[spike.target] += spike.weight * math.exp(-0.01 * spike.time)
            delay = p[1] * (1 + math.sin(spike.target) ** 2)
            heapq.heappush(
                pending, Spike(spike.time + delay, (3 * spike.target + 1) % 7, 0.99 * spike.weight)
            )
        return sum(q * q for q in charge.values())

    return activity, (np.array([0.5, 0.83]), 20 * size)


Order = namedtuple("Order", "side tick amount")


@program
def order_book(size):
    def turnover(p, orders):
        books, ticks, traded = {1: {}, -1: {}}, {1: [], -1: []}, 0.0
        for side, tick, amount in orders:
            left, against = amount * (p[0] if side > 0 else p[1]), ticks[-side]
            while left > 0 and against and side * (tick - against[0 if side > 0 else -1]) >= 0:
                best = against[0 if side > 0 else -1]
                queue = books[-side][best]
                taken = min(left, queue[0])
                traded, left = traded + taken * best, left - taken
                queue[0] -= taken
                if queue[0] <= 0:
                    queue.popleft()
                if not queue:
                    del books[-side][best]
                    against.remove(best)
            if left > 0:
                if tick not in books[side]:
                    books[side][tick] = deque()
                    bisect.insort(ticks[side], tick)
                books[side][tick].append(left)
        return traded

    rng = random.Random(7)
    orders = [Order(rng.choice([1, -1]), rng.randint(95, 105), rng.uniform(1, 3)) for _ in range(20 * size)]
    return turnover, (np.array([1.0, 1.13]), orders)


@program
def recently_used(size):
    def latency(p, requests):
        cache, total = OrderedDict(), 0.0
        for t, page in enumerate(requests):
            if page in cache:
                cache.move_to_end(page)
                total += cache[page]
                cache[page] *= p[0]
            else:
                cache[page] = p[1] * (1 + math.cos(t))
                if len(cache) > 8:
                    total += cache.popitem(last=False)[1] ** 2
        return total

    return latency, (np.array([0.9, 1.2]), random.Random(8).choices(range(14), k=30 * size))


@program
def spreading(size):
    def exposure(p, contacts):
        dose, seen, frontier = {0: p[0]}, {0}, [0]
        while frontier:
            reached = []
            for person in frontier:
                for other in contacts[person]:
                    if other not in seen:
                        seen.add(other)
                        dose[other] = p[1] * math.tanh(dose[person]) + 0.1
                        reached.append(other)
            frontier = reached
        return sum(dose[person] * (1 + person % 3) for person in sorted(seen))

    contacts = {k: set() for k in range(20 * size)}
    for u, v in random_edges(20 * size):
        contacts[u].add(v)
        contacts[v].add(u)
    return exposure, (np.array([1.0, 0.9]), contacts)


@program
def master_equation(size):
    def mean_count(k, steps):
        chances = {(6, 0): 1.0}
        for _ in range(steps):
            after = defaultdict(float)
            for (a, b), chance in chances.items():
                forward, backward = 0.01 * k[0] * a, 0.01 * k[1] * b
                after[a, b] += chance * (1 - forward - backward)
                if a:
                    after[a - 1, b + 1] += chance * forward
                if b:
                    after[a + 1, b - 1] += chance * backward
            chances = {state: chance for state, chance in after.items() if chance > 1e-12}
        return sum(a * chance for (a, _), chance in chances.items())

    return mean_count, (np.array([1.0, 0.4]), 4 * size)


@program
def huffman(size):
    def code_length(p, count):
        weights = [math.exp(-p[0] * k / count) + p[1] * math.sin(k) ** 2 for k in range(count)]
        heapq.heapify(weights)
        total = 0.0
        while len(weights) > 1:
            merged = heapq.heappop(weights) + weights[0]
            heapq.heapreplace(weights, merged)
            total += merged
        return total

    return code_length, (np.array([2.0, 0.3]), 20 * size)


@program
def spanning_tree(size):
    def weight(p, edges):
        parent, total = {}, 0.0

        def root(node):
            while parent.setdefault(node, node) != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            return node

        weighted = [(u, v, p[0] * math.sin(u + 2 * v) ** 2 + p[1] * math.cos(u * v)) for u, v in edges]
        for u, v, w in sorted(weighted, key=lambda edge: edge[2]):
            a, b = root(u), root(v)
            if a != b:
                parent[a] = b
                total += w
        return total

    return weight, (np.array([1.0, 0.37]), random_edges(10 * size))


@program
def interpolated(size):
    def range_of(drag, speeds, steps):
        knots, table, v, x = sorted(speeds), dict(zip(speeds, drag)), 9.0, 0.0
        for _ in range(steps):
            k = min(bisect.bisect_right(knots, v), len(knots) - 1)
            low, high = knots[k - 1], knots[k]
            v -= (table[low] + (table[high] - table[low]) * (v - low) / (high - low)) * v / steps
            x += v / steps
        return x

    return range_of, (np.array([0.5, 0.3, 0.9, 0.4, 1.1]), [2.5, 0.0, 7.25, 5.0, 10.0], 30 * size)


@program
def sparse_rows(size):
    def residual(p, n):
        matrix = [{} for _ in range(n)]
        for i in range(n):
            matrix[i][i] = 4 + p[0]
            for j in ((i + 1) % n, (i + 3) % n):
                matrix[i][j] = matrix[j][i] = -p[1]
        pivots = 0.0
        for i in range(n):
            pivot = matrix[i].pop(i)
            pivots += math.log(pivot)
            for j in list(matrix[i]):
                factor = matrix[j].pop(i) / pivot
                for k, value in matrix[i].items():
                    matrix[j][k] = matrix[j].get(k, 0.0) - factor * value
        return pivots

    return residual, (np.array([0.5, 0.9]), 5 + 3 * size)


@program
def conveyor(size):
    def spread(p, steps):
        belts = [deque([0.0] * (3 + k)) for k in range(3)]
        history = deque(maxlen=3)
        for t in range(steps):
            load = p[0] * (1 + math.sin(t))
            for belt in belts:
                belt.rotate(1)
                load, belt[0] = p[1] * belt[0], load
            history.appendleft(np.array([load, load * load]))
        return np.sum(np.mean(history, axis=0)) + np.std(belts[2])

    return spread, (np.array([1.0, 0.9]), 20 * size)


@program
def word_model(size):
    def surprise(p, words):
        counts, following, total = Counter(words), defaultdict(Counter), 0.0
        for before, word in zip(words, words[1:]):
            following[before][word] += p[0]
        for word, count in counts.most_common(5):
            mass = following[word].total() + p[1]
            total -= count * sum(c / mass * math.log(c / mass) for c in following[word].values())
        return total

    words = random.Random(9).choices(["ion", "gas", "atom", "bond", "spin", "wave", "mass"], k=40 * size)
    return surprise, (np.array([0.9, 0.5]), words)


@program
def large_table(size):
    def dose(p, table, samples):
        total = 0.0
        for key in samples:
            energy, share = table.get(key, (1.0, 0.0))
            total += share * math.exp(-p[0] * energy) + p[1] ** 2
        return total

    rng = random.Random(10)
    table = {(f"element {k % 30}", k): (rng.random(), rng.random()) for k in range(30 * size)}
    return dose, (np.array([0.9, 0.5]), table, [*rng.choices(list(table), k=40 * size), ("none", 0)])
