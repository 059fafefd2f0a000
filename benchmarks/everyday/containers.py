"""Dicts and sets keyed at run time, counters, queues, heaps, sorted lists, lists of lists and memo tables."""

import bisect
import heapq
import itertools
import math
import random
from collections import Counter, defaultdict, deque

import numpy as np

MECHANISM = [
    ({"O3": 1}, {"O2": 1, "O": 1}),
    ({"O": 1, "O2": 1}, {"O3": 1}),
    ({"NO": 1, "O3": 1}, {"NO2": 1, "O2": 1}),
    ({"NO2": 1}, {"NO": 1, "O": 1}),
    ({"NO2": 2}, {"N2O4": 1}),
    ({"N2O4": 1}, {"NO2": 2}),
]


def ozone(constants, initial, steps):
    amounts = dict(initial)
    for _ in range(steps):
        change = defaultdict(float)
        for k, (reactants, products) in zip(constants, MECHANISM):
            rate = k * math.prod(amounts.get(name, 0.0) ** order for name, order in reactants.items())
            for name, order in reactants.items():
                change[name] -= order * rate
            for name, order in products.items():
                change[name] += order * rate
        amounts = {name: amounts.get(name, 0.0) + 0.01 * delta for name, delta in change.items()}
    return amounts["O3"] + amounts["N2O4"]


def reaction_network(size):
    return ozone, (np.linspace(0.3, 1.1, 6), {"O3": 0.4, "O2": 2.0, "NO": 0.3, "NO2": 0.2}, 3 * size)


def travel_times(slowness, roads, origins):
    total = 0.0
    for origin in origins:
        best, done, frontier = {origin: 0.0}, set(), [(0.0, origin)]
        while frontier:
            time, here = heapq.heappop(frontier)
            if here in done:
                continue
            done.add(here)
            for there, length, kind in roads[here]:
                arrival = time + length * slowness[kind]
                if arrival < best.get(there, math.inf):
                    best[there] = arrival
                    heapq.heappush(frontier, (arrival, there))
        total += sum(best.values()) / len(best)
    return total


def shortest_paths(size):
    rng, roads = random.Random(4), defaultdict(list)
    for i, j in itertools.product(range(2 * size), range(5)):
        for neighbour in ((i + 1, j), (i, j + 1)):
            length, kind = rng.uniform(1, 2), rng.randrange(3)
            roads[i, j].append((neighbour, length, kind))
            roads[neighbour].append(((i, j), length, kind))
    return travel_times, (np.array([1.0, 1.37, 0.71]), dict(roads), [(0, 0), (size, 3)])


def perplexity(theta, sentences):
    decay, smoothing, weight = theta
    pairs, words, surprise = defaultdict(Counter), Counter(), 0.0
    for age, sentence in enumerate(sentences):
        tokens = ["<s>", *sentence.split()]
        for before, word in itertools.pairwise(tokens):
            unigram = (words[word] + smoothing) / (words.total() + 12 * smoothing)
            bigram = (pairs[before][word] + smoothing) / (sum(pairs[before].values()) + 12 * smoothing)
            surprise -= math.log(weight * bigram + (1 - weight) * unigram)
            pairs[before][word] += decay**-age
        words.update(tokens[1:])
    return surprise


def word_counts(size):
    rng, vocabulary = random.Random(5), "the a cell gene binds makes splits protein slowly and then dies"
    sentences = [" ".join(rng.choices(vocabulary.split(), k=7)) for _ in range(2 * size)]
    return perplexity, (np.array([0.99, 0.5, 0.6]), sentences)


def holding_cost(policy, demand, shelf_life=6):
    target, eagerness, memory = policy
    pipeline, shelf, recent = deque([4.0] * 3), deque(), deque(maxlen=7)
    cost, forecast = 0.0, 4.0
    for day, wanted in enumerate(demand):
        shelf.append([day, pipeline.popleft()])
        recent.append(wanted)
        while shelf and wanted > 0:
            taken = min(wanted, shelf[0][1])
            shelf[0][1] -= taken
            wanted -= taken
            if shelf[0][1] <= 0:
                shelf.popleft()
        if shelf and day - shelf[0][0] >= shelf_life:
            cost += 2 * shelf.popleft()[1]
        stock = sum(amount for _, amount in shelf)
        forecast = memory * forecast + (1 - memory) * sum(recent) / len(recent)
        pipeline.append(max(0.0, forecast + eagerness * (target - stock - sum(pipeline))))
        cost += 0.1 * stock + 5 * wanted
    return cost


def perishable_stock(size):
    rng = random.Random(6)
    return holding_cost, (np.array([14.0, 0.3, 0.7]), [rng.uniform(1, 7) for _ in range(15 * size)])


class Curve:
    def __init__(self):
        self.times, self.rates = [], []

    def add(self, time, rate):
        place = bisect.bisect(self.times, time)
        self.times.insert(place, time)
        self.rates.insert(place, rate)

    def discount(self, t):
        k = min(max(bisect.bisect_left(self.times, t), 1), len(self.times) - 1)
        share = (t - self.times[k - 1]) / (self.times[k] - self.times[k - 1])
        return math.exp(-t * (self.rates[k - 1] + share * (self.rates[k] - self.rates[k - 1])))


def value_at_risk(quotes, tenors, book):
    curve, losses = Curve(), []
    for tenor, quote in zip(tenors, quotes):
        curve.add(tenor, quote)
    for bond in book:
        price = bond["face"] * curve.discount(bond["years"])
        for k in range(1, 2 * bond["years"] + 1):
            price += bond.get("coupon", 0.0) / 2 * curve.discount(k / 2)
        bisect.insort(losses, bond["paid"] - price)
    worst = losses[-max(len(losses) // 10, 1) :]
    return sum(worst) / len(worst)


def yield_curve(size):
    rng = random.Random(7)
    book = [
        {"face": 100.0, "years": rng.randint(1, 12), "paid": rng.uniform(80, 110)}
        | ({"coupon": rng.uniform(1, 6)} if k % 4 else {})
        for k in range(3 * size)
    ]
    return value_at_risk, (np.linspace(0.02, 0.045, 6), [5.0, 0.25, 10.0, 2.0, 1.0, 15.0], book)


def eliminate(matrix, rhs):
    n = len(rhs)
    rows = [[*row, b] for row, b in zip(matrix, rhs)]
    for column in range(n):
        pivot = max(range(column, n), key=lambda r: abs(rows[r][column]))
        rows[column], rows[pivot] = rows[pivot], rows[column]
        for r in range(column + 1, n):
            factor = rows[r][column] / rows[column][column]
            rows[r] = [a - factor * b for a, b in zip(rows[r], rows[column])]
    x = [0] * n
    for r in reversed(range(n)):
        x[r] = (rows[r][-1] - sum(rows[r][c] * x[c] for c in range(r + 1, n))) / rows[r][r]
    return x


def compliance(stiffness, members, loads):
    total = 0
    for load in loads:
        matrix = [[0.0] * len(load) for _ in load]
        for k, (i, j) in zip(stiffness, members):
            matrix[i][i] += k
            if j is not None:
                matrix[j][j] += k
                matrix[i][j] -= k
                matrix[j][i] -= k
        total += sum(f * u for f, u in zip(load, eliminate(matrix, load)))
    return total


def lists_of_lists(size):
    rng, members = random.Random(8), [(0, None), (4, None)] + [(k, k + 1) for k in range(7)] + [(1, 6)]
    loads = [[rng.gauss(0, 1) for _ in range(8)] for _ in range(max(size // 2, 1))]
    return compliance, (np.linspace(1.0, 2.3, 10), members, loads)


def folding_energy(energies, strands):
    bonds = {"GC": energies[0], "CG": energies[0], "AU": energies[1], "UA": energies[1], "GU": energies[2]}
    total = 0.0
    for strand in strands:
        table = {}

        def partition(i, j, strand=strand, table=table):
            if j - i < 4:
                return 1.0
            if (i, j) not in table:
                z = partition(i + 1, j)
                for k in range(i + 4, j + 1):
                    pair = strand[i] + strand[k]
                    if pair in bonds:
                        z += math.exp(bonds[pair]) * partition(i + 1, k - 1) * partition(k + 1, j)
                table[i, j] = z
            return table[i, j]

        total -= math.log(partition(0, len(strand) - 1))
    return total


def memo_table(size):
    rng = random.Random(9)
    strands = ["".join(rng.choices("ACGU", k=18)) for _ in range(max(size // 5, 1))]
    return folding_energy, (np.array([1.5, 1.0, 0.4]), strands)


def cell_list_energy(xy, cutoff=1.0):
    cells = {}
    for index, (x, y) in enumerate(xy):
        cells.setdefault((int(x // cutoff), int(y // cutoff)), []).append(index)
    energy, counted = 0.0, set()
    for (cx, cy), inside in cells.items():
        for dx, dy in itertools.product((-1, 0, 1), repeat=2):
            for i in inside:
                for j in cells.get((cx + dx, cy + dy), ()):
                    if i != j and (pair := (min(i, j), max(i, j))) not in counted:
                        counted.add(pair)
                        distance = math.hypot(xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1])
                        if distance < cutoff:
                            energy += (1 - distance / cutoff) ** 3
    return energy


def cell_lists(size):
    side = math.sqrt(2.5 * size)
    return cell_list_energy, (np.random.default_rng(10).uniform(0.1, side, (4 * size, 2)),)


def rating_loss(theta, matches):
    step, home_advantage, carry_over = theta
    ratings, form, loss = defaultdict(lambda: 1500.0), defaultdict(list), 0.0
    for _, season in itertools.groupby(matches, key=lambda match: match[0]):
        for _, home, away, outcome in season:
            edge = ratings[home] + home_advantage - ratings[away] + 20 * sum(form[home][-3:])
            expected = 1 / (1 + 10 ** (-edge / 400))
            score = {"win": 1.0, "draw": 0.5, "loss": 0.0}[outcome]
            loss += (score - expected) ** 2
            form[home].append(score - expected)
            ratings[home] += step * (score - expected)
            ratings[away] -= step * (score - expected)
        for team in sorted(ratings, key=ratings.get, reverse=True)[:4]:
            ratings[team] = 1500 + carry_over * (ratings[team] - 1500)
    return loss


def league_table(size):
    rng, teams = random.Random(11), [f"club {letter}" for letter in "ABCDEFGHIJKL"]
    matches = [
        (2000 + k // 100, *rng.sample(teams, 2), rng.choice(["win", "win", "draw", "loss"]))
        for k in range(25 * size)
    ]
    return rating_loss, (np.array([20.0, 60.0, 0.7]), matches)


class Clinic:
    """A discrete-event simulation."""

    def __init__(self, visits):
        self.visits = visits

    def schedule(self, delay, kind, patient):
        heapq.heappush(self.events, (self.now + delay, next(self.tickets), kind, patient))

    def mean_stay(self, speeds):
        self.now, self.events, self.tickets = 0.0, [], itertools.count()
        waiting, busy, stays = {"nurse": deque(), "doctor": deque()}, set(), []
        speed = {"nurse": speeds[0], "doctor": speeds[1]}
        for patient, (arrival, _) in enumerate(self.visits):
            self.schedule(arrival, "arrival", patient)
        while self.events:
            self.now, _, kind, patient = heapq.heappop(self.events)
            busy.discard(kind)
            if kind == "doctor":
                stays.append(self.now - self.visits[patient][0])
            else:
                waiting["nurse" if kind == "arrival" else "doctor"].append(patient)
            for desk, queue in waiting.items():
                if queue and desk not in busy:
                    busy.add(desk)
                    patient = queue.popleft()
                    self.schedule(self.visits[patient][1] / speed[desk], desk, patient)
        return sum(stays) / len(stays)


def discrete_events(size):
    rng = random.Random(12)
    arrivals = itertools.accumulate(rng.expovariate(1.0) for _ in range(8 * size))
    return Clinic([(t, rng.uniform(0.5, 1.5)) for t in arrivals]).mean_stay, (np.array([1.31, 1.17]),)


PROGRAMS = [
    reaction_network,
    shortest_paths,
    word_counts,
    perishable_stock,
    yield_curve,
    lists_of_lists,
    memo_table,
    cell_lists,
    league_table,
    discrete_events,
]
