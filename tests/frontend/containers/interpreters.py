"""Functions that apply a script of operations to one kind of container, and sum up all that they see.

A step is `(operation, a, b)`. Values are multiples of the elements of `x`, so that many are equal.
"""

import bisect
import heapq
from collections import Counter, OrderedDict, defaultdict, deque


def digest(values):
    total = 0.0
    for value in values:
        total = 0.9 * total + value
    return total


def on_list(x, script):
    items, other, seen = [x[0]], [], 0.0
    for step in range(len(script)):
        operation, a, b = script[step]
        value = x[step % len(x)] * (b % 3)
        if operation < 2:
            items.insert(a, value)
        elif operation == 2:
            items.extend(other[a:b])
        elif operation == 3:
            other = items[a : b : -2 if step % 2 else 1]
        elif operation == 4:
            items[a:b] = other
        elif operation == 5:
            items, other = other + [value], items
        elif operation == 6:
            items.sort(key=abs, reverse=bool(a > 0))
        elif operation == 7:
            bisect.insort(other, value)
        elif operation == 8 and value in items:
            items.remove(value)
        elif operation == 9 and len(items) > abs(a):
            seen += items.pop(a) * items.count(value)
        elif operation == 10 and len(items) > abs(a):
            items[a] *= value
        elif operation == 11:
            items.reverse()
            del other[a:]
        seen = 0.9 * seen + digest(items) - 2 * digest(other)
    return seen


def on_dict(x, script):
    table, groups, seen = {}, defaultdict(list), 0.0
    for step in range(len(script)):
        operation, a, b = script[step]
        key, value = (a, b % 2), x[step % len(x)] * b
        if operation < 3:
            table[key] = value
        elif operation == 3:
            seen += table.setdefault(key, value)
        elif operation == 4:
            seen += table.pop(key, -1.0)
        elif operation == 5 and key in table:
            del table[key]
        elif operation == 6 and table:
            (i, j), last = table.popitem()
            seen += last * i + j
        elif operation == 7:
            groups[a / 4].append(table.get(key, value))
        elif operation == 8:
            for each in table:
                table[each] *= 0.5
        elif operation == 9:
            table = table | {(i + 1, j): v for (i, j), v in table.items() if i < a}
        elif operation == 10 and a == b:
            table.clear()
        seen = 0.9 * seen + digest(v + i for (i, _), v in table.items())
    return seen + digest(key * digest(group) for key, group in groups.items())


def on_subclasses(x, script):
    recent, counts, members, seen = OrderedDict(), Counter(), set(), 0.0
    for step in range(len(script)):
        operation, a, b = script[step]
        value = x[step % len(x)] * b
        if operation < 3:
            recent[a] = value
            members.add(a)
        elif operation == 3 and a in recent:
            recent.move_to_end(a, last=b > 0)
        elif operation == 4 and recent:
            seen += recent.popitem(last=b > 0)[1]
        elif operation == 5:
            counts[a] += value
        elif operation == 6:
            counts.update(recent)
        elif operation == 7:
            counts = counts - Counter([a, b, a])
        elif operation == 8:
            members ^= {a, b}
        elif operation == 9:
            members = members - {a} if b > 0 else members & set(recent)
        elif operation == 10:
            seen += digest(count for _, count in counts.most_common(2)) + digest(sorted(members))
        seen = 0.9 * seen + digest(recent.values()) + counts[b] + len(members) * (b in members)
    return seen


def on_deque(x, script):
    queue, seen = deque(maxlen=int(script[0][1]) % 7 if script[0][2] > 0 else 100), 0.0
    for step in range(len(script)):
        operation, a, b = script[step]
        value = x[step % len(x)] * b
        if operation < 2:
            queue.append(value)
        elif operation < 4:
            queue.appendleft(value)
        elif operation == 4 and queue:
            seen += queue.pop() if a > 0 else 2 * queue.popleft()
        elif operation == 5:
            queue.rotate(a)
        elif operation == 6 and len(queue) > abs(a):
            queue[a] += queue[-1] * value
        elif operation == 7 and len(queue) > abs(a):
            del queue[a]
        elif operation == 8 and len(queue) < queue.maxlen:
            queue.insert(a, value)
        elif operation == 9:
            queue.reverse()
        elif operation == 10:
            queue.extendleft([value, 1.0])
        seen = 0.9 * seen + digest(queue)
    return seen


def on_heap(x, script):
    heap, seen = [], 0.0
    for step in range(len(script)):
        operation, a, b = script[step]
        item = (x[step % len(x)] * (b % 3), a % 2)
        if operation < 5:
            heapq.heappush(heap, item)
        elif operation < 7 and heap:
            seen += heapq.heappop(heap)[0]
        elif operation == 7 and heap:
            seen += heapq.heapreplace(heap, item)[0]
        elif operation == 8:
            seen += heapq.heappushpop(heap, item)[0]
        elif operation == 9:
            heap.append(item)
            heapq.heapify(heap)
        elif operation == 10:
            seen += digest(value for value, _ in heapq.nlargest(3, heap))
        seen = 0.9 * seen + digest(value + tag for value, tag in heap)
    return seen


def on_sets(x, script):
    first, second, seen = set(), set(), 0.0
    for step in range(len(script)):
        operation, a, b = script[step]
        if operation < 3:
            first.add(8 * a + 33 * b)
        elif operation == 3:
            first.discard(8 * a + 33 * b)
        elif operation == 4 and first:
            seen += first.pop() * x[0]
        elif operation == 5:
            first, second = second | first, first
        elif operation == 6:
            second = first - second if a > 0 else first & second
        elif operation == 7:
            second.update(range(a, 9 * b, 4))
        elif operation == 8:
            first -= second
        elif operation == 9:
            table = {k * b: k for k in range(a + 4)}
            second = set(table) if step % 2 else table.keys() | first
        elif operation == 10 and a == b:
            first.clear()
        seen = 0.9 * seen + digest(k * x[k % 4] for k in first) + digest(k * x[1] for k in second)
    return seen


INTERPRETERS = [on_sets, on_list, on_dict, on_subclasses, on_deque, on_heap]
