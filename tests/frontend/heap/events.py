"""Models that keep functions in a queue of events, and that keep the best point so far."""

import enum
import functools
import heapq
import itertools
import math
import random

from frontend.heap.models import model, point


class Calendar:
    def __init__(self):
        self.now, self.due, self.serial = 0.0, [], itertools.count()

    def after(self, delay, action, *args):
        heapq.heappush(self.due, (self.now + delay, next(self.serial), action, args))

    def run(self, steps):
        for _ in range(steps):
            self.now, _, action, args = heapq.heappop(self.due)
            action(*args)


class Lathe:
    def __init__(self, calendar, life, repair, rng):
        self.calendar, self.life, self.repair, self.rng, self.worked = calendar, life, repair, rng, 0.0
        self.start()

    def start(self):
        lasting = self.rng.expovariate(1 / self.life)
        self.calendar.after(lasting, lambda: self.fail(lasting))

    def fail(self, lasting):
        self.worked += lasting * self.calendar.now
        self.calendar.after(self.repair, self.start)


@model
def events_that_are_lambdas_and_methods():
    def run(p, steps):
        calendar, rng = Calendar(), random.Random(2)
        lathes = [Lathe(calendar, p[0] * (1 + 0.1 * k), p[1], rng) for k in range(3)]
        calendar.run(steps)
        return sum(lathe.worked for lathe in lathes)

    return run, (point(1.3, 0.7), 30)


@model
def events_that_are_partials():
    def run(p, steps):
        calendar, stock = Calendar(), {"oil": 5.0, "salt": 3.0}

        def use(name, day):
            stock[name] -= p[0] * math.sin(day) ** 2
            if stock[name] < 2:
                calendar.after(0.25, functools.partial(refill, name, amount=3 * p[1]))
            calendar.after(1.0, functools.partial(use, name), day + 1)

        def refill(name, amount):
            stock[name] += amount

        for name in stock:
            calendar.after(0.0, functools.partial(use, name, 0))
        calendar.run(steps)
        return stock["oil"] * stock["salt"]

    return run, (point(1.3, 0.7), 30)


@model
def events_that_only_other_events_schedule():
    def run(p, steps):
        calendar, present, cost = Calendar(), 0, 0.0

        def arrive():
            nonlocal present
            present += 1
            calendar.after(p[0], arrive)
            calendar.after(4 * p[1], leave)

        def leave():
            nonlocal present
            present -= 1
            calendar.after(0.1, pay)

        def pay():
            nonlocal cost
            cost += present * calendar.now

        calendar.after(0.0, arrive)
        calendar.run(steps)
        return cost

    return run, (point(1.3, 0.7), 30)


class Fit:
    """The first call finds a better point, and the second does not."""

    def __init__(self, keep):
        self.keep, self.lowest, self.best = keep, 1e9, None

    def __call__(self, p):
        loss = p @ p
        if loss < self.lowest - 1:
            self.lowest, self.best = loss, self.keep(p)
        return loss


@model
def the_best_point_as_a_list():
    return Fit(list), (point(1.3, 0.7),)


@model
def the_best_point_as_a_dict_in_a_tuple():
    return Fit(lambda p: ("best", {"gain": p[0], "lag": p[1]})), (point(1.3, 0.7),)


class Alarm:
    def __call__(self, p):
        self.cause = None
        if p @ p > 100:
            self.cause = list(p)
        return p @ p


@model
def a_list_that_is_not_made_is_left_behind():
    return Alarm(), (point(1.3, 0.7),)


class Weather(enum.Flag):
    HOT = 1
    WET = 2


@model
def flags_that_change():
    def run(p, days):
        weather, crop = Weather(0), 0.0
        for day in range(days):
            weather = weather | Weather.HOT if day % 3 else weather & ~Weather.HOT
            weather ^= Weather.WET
            crop += (p[0] if Weather.HOT in weather else 1) * (p[1] if weather & Weather.WET else 2)
        return crop

    return run, (point(1.3, 0.7), 20)
